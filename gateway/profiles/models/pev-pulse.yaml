format: 1
model: pev-pulse
name: PEV-Pulse
description: Driver for a pulse expansion valve
products: [PEV_MS01]
headline: [superheat, setpoint, valve_opening]
not_alarms: [2561.10, 2561.11, 2561.12, 2561.13, 2561.14, 2561.15]  # the high byte holds inputs
notes:
  - "It uses some of the PEVS27's addresses for other things. A write through the wrong profile would be accepted, and do harm."
  - "Inferred from the PEVS27: the limit of 10 registers a read, and the codes E4 and E5."
  - "Inferred: the evaporation temperature and the superheat are calculated from the probes, so they are no reading while such a probe is broken."
simulation: {revision: "001"}

measurements:
  suction_temperature: {name: Suction temperature, code: S4, register: 1792, unit: °C, scale: 0.1, signed: true, min: -45, max: 99, broken_above: 99, example: -19.5}
  evaporation_temperature: {name: Evaporation temperature, register: 1793, unit: °C, scale: 0.1, signed: true, min: -50, max: 70, broken_above: 99, needs: [evaporation_pressure], example: -26}
  evaporation_pressure: {name: Evaporation pressure, code: S5, register: 1794, unit: bar, scale: 0.1, signed: true, min: -1, max: 60, broken_above: 60, example: 1.4}
  superheat: {name: Superheat, register: 1795, unit: °C, difference: true, scale: 0.1, signed: true, min: -50, max: 70, broken_above: 99, needs: [suction_temperature, evaporation_pressure], example: 6.5}
  valve_opening: {name: Valve opening, register: 2560, unit: "%", min: 0, max: 100, example: 42}

setpoints:
  setpoint: {name: Superheat setpoint, register: 2048, unit: °C, difference: true, scale: 0.1, min: 0.1, max: 25, access: operate, example: 6}

status:
  valve_active: {name: Valve active, register: 2561, bit: 0, example: on}
  valve_request_input: {name: Valve request input, register: 2561, bit: 8, example: on}
  defrost_request_input: {name: Defrost request input, register: 2561, bit: 9, rare: true}

alarms:
  suction_probe_fault: {name: Suction probe fault, register: 2561, bit: 1, code: E4}
  pressure_probe_fault: {name: Pressure probe fault, register: 2561, bit: 2, code: E5}
  low_superheat_alarm: {name: Low superheat, register: 2561, bit: 3, code: LSH}
  high_evaporation_alarm: {name: High evaporation temperature, register: 2561, bit: 4, code: MOP}
  low_evaporation_alarm: {name: Low evaporation temperature, register: 2561, bit: 5, code: LOP}
  eeprom_fault: {name: EEPROM fault, register: 2561, bit: 6}

parameters:
  refrigerant: {name: Refrigerant number, code: ErE, register: 2049, min: 0, max: 21, access: configure, note: The protocol manual does not name the gases.}
  cycle_time: {name: Cycle time, code: Ect, register: 2050, unit: s, min: 1, max: 20, access: configure, example: 6}
  proportional_band: {name: Proportional band, code: EPb, register: 2051, unit: "%", min: 1, max: 100, access: configure, example: 15}
  integral_time: {name: Integral time, code: EtI, register: 2052, unit: s, scale: 2, min: 0, max: 500, access: configure, example: 100}
  derivative_time: {name: Derivative time, code: Etd, register: 2053, unit: s, scale: 0.1, min: 0, max: 10, access: configure, example: 2}
  probe_fault_opening: {name: Opening with a broken probe, code: EoE, register: 2054, unit: "%", min: 0, max: 100, access: configure, rare: true, example: 50}
  start_opening: {name: Opening at start, code: ESO, register: 2055, unit: "%", min: 0, max: 100, access: configure, rare: true, example: 85}
  start_duration: {name: Start time, code: ESt, register: 2056, unit: s, scale: 10, min: 0, max: post_defrost_duration, access: configure, rare: true, example: 60}
  post_defrost_opening: {name: Opening after defrost, code: EdO, register: 2057, unit: "%", min: 0, max: 100, access: configure, rare: true, example: 100}
  post_defrost_duration: {name: Time after defrost, code: Edt, register: 2058, unit: s, scale: 10, min: start_duration, max: 500, access: configure, rare: true, example: 240}
  max_opening: {name: Widest opening, code: EHO, register: 2059, unit: "%", min: 0, max: 100, access: configure, example: 100}
  pressure_range_low: {name: Pressure at 4 mA or 0 V, code: EP4, register: 2060, unit: bar, scale: 0.1, signed: true, min: -1, max: pressure_range_high, access: configure, rare: true}
  pressure_range_high: {name: Pressure at 20 mA or 5 V, code: EP2, register: 2061, unit: bar, scale: 0.2, min: pressure_range_low, max: 60, access: configure, rare: true, example: 12}
  suction_calibration: {name: Suction probe calibration, code: CA4, register: 2062, unit: °C, difference: true, scale: 0.1, signed: true, min: -10, max: 10, access: configure, rare: true}
  pressure_calibration: {name: Pressure probe calibration, code: CA5, register: 2063, unit: bar, scale: 0.1, signed: true, min: -10, max: 10, access: configure, rare: true}
  low_superheat_limit: {name: Low superheat limit, code: LSH, register: 2064, unit: °C, difference: true, scale: 0.1, min: 0, max: setpoint, access: configure, example: 2}
  low_superheat_protection: {name: Low superheat protection, code: ELS, register: 2065, min: 0, max: 9, access: configure, rare: true, example: 2}
  low_superheat_delay: {name: Low superheat alarm delay, code: SHd, register: 2066, unit: s, scale: 10, min: 0, max: 2400, access: configure, rare: true, example: 300}
  high_evaporation_limit: {name: High evaporation limit, code: MOP, register: 2067, unit: °C, signed: true, min: low_evaporation_limit + 1, max: 45, access: configure, example: 10}
  high_evaporation_protection: {name: High evaporation protection, code: EMO, register: 2068, unit: "%", min: 0, max: 100, access: configure, rare: true}
  high_evaporation_delay: {name: High evaporation alarm delay, code: MOd, register: 2069, unit: s, scale: 10, min: 0, max: 2400, access: configure, rare: true, example: 600}
  low_evaporation_limit: {name: Low evaporation limit, code: LOP, register: 2070, unit: °C, signed: true, min: -45, max: high_evaporation_limit - 1, access: configure, example: -45}
  low_evaporation_protection: {name: Low evaporation protection, code: ELO, register: 2071, unit: "%", min: 0, max: 100, access: configure, rare: true}
  low_evaporation_delay: {name: Low evaporation alarm delay, code: LOd, register: 2072, unit: s, scale: 10, min: 0, max: 2400, access: configure, rare: true, example: 300}
  pressure_probe_type: {name: Pressure probe type, code: EPP, register: 2304, options: {0: current_4_20_ma, 1: voltage_0_5_v}, rare: true}
  output_3_function: {name: Output 3 function, code: dO3, register: 2305, signed: true, min: -2, max: 2, rare: true, example: -1}

warnings:
  no_suction_reading: {name: The suction probe gives no reading, point: suction_temperature, equals: none, alarm: suction_probe_fault, delay: 30s, fix: Check the probe and its wires}
  no_pressure_reading: {name: The pressure probe gives no reading, point: evaporation_pressure, equals: none, alarm: pressure_probe_fault, delay: 30s, fix: Check the probe and its wires}
