format: 1
model: pevs27
name: PEVS27
description: Driver for a stepper expansion valve
products: [S27_MS01]
headline: [superheat, setpoint, valve_opening]
not_alarms: [2561.11, 2561.12, 2561.13, 2561.14, 2561.15]  # the high byte holds inputs
notes:
  - "Inferred from the PEV-Pulse and from the order of the rows: the addresses 2048 to 2055, the code EdO, and the decimal points of some ranges."
  - "Inferred: registers 2075 to 2077 and 2304 are signed; 2068 and 2071 are seconds in steps of 2; CSP runs from HSP."
  - "Inferred: the evaporation temperature and the superheat are calculated from the probes, so they are no reading while such a probe is broken."

measurements:
  suction_temperature: {name: Suction temperature, code: S4, register: 1792, unit: °C, scale: 0.1, signed: true, min: -45, max: 99, broken_above: 99, example: -19.5}
  evaporation_temperature: {name: Evaporation temperature, register: 1793, unit: °C, scale: 0.1, signed: true, min: -50, max: 70, broken_above: 99, needs: [evaporation_pressure], example: -26}
  evaporation_pressure: {name: Evaporation pressure, code: S5, register: 1794, unit: bar, scale: 0.1, signed: true, min: -1, max: 60, broken_above: 60, example: 1.4}
  superheat: {name: Superheat, register: 1795, unit: °C, difference: true, scale: 0.1, signed: true, min: -50, max: 70, broken_above: 99, needs: [suction_temperature, evaporation_pressure], example: 6.5}
  valve_position: {name: Valve position, register: 1796, unit: steps, scale: 10, min: 0, max: 9990, example: 200}
  valve_opening: {name: Valve opening, register: 2560, unit: "%", min: 0, max: 100, example: 42}

setpoints:
  setpoint: {name: Superheat setpoint, register: 2048, unit: °C, difference: true, scale: 0.1, min: 0.1, max: 25, access: operate, example: 6}

status:
  valve_active: {name: Valve active, register: 2561, bit: 0, example: on}
  valve_request_input: {name: Valve request input, register: 2561, bit: 8, example: on}
  defrost_request_input: {name: Defrost request input, register: 2561, bit: 9, rare: true}
  fixed_opening_input: {name: Fixed opening input, register: 2561, bit: 10, rare: true}

alarms:
  suction_probe_fault: {name: Suction probe fault, register: 2561, bit: 1, code: E4}
  pressure_probe_fault: {name: Pressure probe fault, register: 2561, bit: 2, code: E5}
  low_superheat_alarm: {name: Low superheat, register: 2561, bit: 3, code: LSH}
  high_evaporation_alarm: {name: High evaporation temperature, register: 2561, bit: 4, code: MOP}
  low_evaporation_alarm: {name: Low evaporation temperature, register: 2561, bit: 5, code: LOP}
  eeprom_fault: {name: EEPROM fault, register: 2561, bit: 6}

parameters:
  valve_mode: {name: Valve control mode, code: EEV, register: 2049, min: 1, max: 7, access: configure, example: 1, note: At 6 the valve follows remote_opening.}
  refrigerant: {name: Refrigerant number, code: ErE, register: 2050, min: 0, max: 21, access: configure, note: The protocol manual does not name the gases.}
  proportional_band: {name: Proportional band, code: EPb, register: 2051, unit: "%", min: 1, max: 100, access: configure, example: 15}
  integral_time: {name: Integral time, code: EtI, register: 2052, unit: s, scale: 2, min: 0, max: 500, access: configure, example: 100}
  derivative_time: {name: Derivative time, code: Etd, register: 2053, unit: s, scale: 0.1, min: 0, max: 10, access: configure, example: 2}
  probe_fault_opening: {name: Opening with a broken probe, code: EOE, register: 2054, unit: "%", min: 0, max: 100, access: configure, rare: true, example: 50}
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
  high_evaporation_protection: {name: High evaporation protection, code: EMO, register: 2068, unit: s, scale: 2, min: 0, max: 500, access: configure, rare: true}
  high_evaporation_delay: {name: High evaporation alarm delay, code: MOd, register: 2069, unit: s, scale: 10, min: 0, max: 2400, access: configure, rare: true, example: 600}
  low_evaporation_limit: {name: Low evaporation limit, code: LOP, register: 2070, unit: °C, signed: true, min: -45, max: high_evaporation_limit - 1, access: configure, example: -45}
  low_evaporation_protection: {name: Low evaporation protection, code: ELO, register: 2071, unit: s, scale: 2, min: 0, max: 500, access: configure, rare: true}
  low_evaporation_delay: {name: Low evaporation alarm delay, code: LOd, register: 2072, unit: s, scale: 10, min: 0, max: 2400, access: configure, rare: true, example: 300}
  forced_position: {name: Forced valve position, code: tPF, register: 2073, unit: "%", min: 0, max: 100, access: service, rare: true}
  suction_probe_type: {name: Suction probe type, code: EPt, register: 2074, options: {0: ntc, 1: pt1000, 2: ptc}, access: configure, rare: true}
  input_1_function: {name: Input 1 function, code: In1, register: 2075, signed: true, min: -3, max: 3, access: configure, rare: true, example: 1}
  input_2_function: {name: Input 2 function, code: In2, register: 2076, signed: true, min: -3, max: 3, access: configure, rare: true, example: 2}
  output_1_function: {name: Output 1 function, code: DO1, register: 2077, signed: true, min: -2, max: 2, access: configure, rare: true, example: -1}
  buzzer: {name: Buzzer, code: BEE, register: 2078, type: flag, access: configure, example: on}
  factory_reset: {name: Factory reset, code: DEF, register: 2079, type: action, word: 0x123, access: service, rare: true, note: ON restores the factory settings.}
  remote_opening: {name: Remote valve opening, register: 1536, unit: "%", min: 0, max: 100, access: service, always_write: true, poll: measurements, rare: true, note: "Used while EEV is 6. Send it again within 60 s: the controller's guard against a dead master, which the gateway never feeds on its own."}
  valve_type: {name: Valve type, code: tEU, register: 2304, signed: true, min: -2, max: 21, rare: true, example: 1}
  min_steps: {name: Fewest steps, code: LSP, register: 2305, unit: steps, scale: 10, min: 0, max: max_steps - 10, rare: true, example: 50}
  max_steps: {name: Most steps, code: HSP, register: 2306, unit: steps, scale: 10, min: min_steps + 10, max: closing_steps, rare: true, example: 480}
  closing_steps: {name: Closing steps, code: CSP, register: 2307, unit: steps, scale: 10, min: max_steps, max: 9990, rare: true, example: 500}
  motor_speed: {name: Motor speed, code: Spd, register: 2308, unit: steps/s, min: 1, max: 999, rare: true, example: 50}
  phase_current: {name: Phase current, code: ICF, register: 2309, unit: mA, min: holding_current + 1, max: 800, rare: true, example: 450}
  holding_current: {name: Holding current, code: ICM, register: 2310, unit: mA, min: 0, max: phase_current - 1, rare: true, example: 100}
  duty_cycle: {name: Duty cycle, code: dut, register: 2311, unit: "%", min: 0, max: 100, rare: true, example: 30}
  synchronisation: {name: Synchronisation, code: SYN, register: 2312, options: {0: disabled, 1: on_opening, 2: on_closing, 3: on_both}, rare: true}
  step_mode: {name: Step mode, code: CTr, register: 2313, options: {0: microstep, 1: full_step, 2: half_step}, rare: true}
  software_release: {name: Software release, code: rEL, register: 2562, min: 0, max: 999, rare: true, example: 4}

warnings:
  no_suction_reading: {name: The suction probe gives no reading, point: suction_temperature, equals: none, alarm: suction_probe_fault, delay: 30s, fix: Check the probe and its wires}
  no_pressure_reading: {name: The pressure probe gives no reading, point: evaporation_pressure, equals: none, alarm: pressure_probe_fault, delay: 30s, fix: Check the probe and its wires}
