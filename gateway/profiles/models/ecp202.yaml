format: 1
model: ecp202
name: ECP202 EXPERT
description: Cold room controller
products: [ECP200E6]
headline: [ambient_temperature, setpoint, activity]
defrost: [defrost, defrost_relay, dripping]
notes:
  - "Inferred: registers 768, 795 and 515 to 518 are signed. Their ranges say so, though the manual does not mark them."
  - "By the user manual of the D7.5 variant, it leaves the factory speaking TeleNET, and is silent to Modbus until SEr is 1."
  - "By the ECP202 EXPERT's user manual, In1 and In2 are: 0 unused, 1 door switch, 2 compressor protection, 3 person in the room, 4 pump-down, 5 stand-by, 6 start defrost, 7 stop defrost, 8 night. A positive number is a normally open contact, a negative one normally closed."
  - "The older ECP200 is another model. Third parties' maps of it, which are unverified, place its alarm bits differently and lack registers 789 to 798."
thermostat:
  temperature: ambient_temperature
  setpoint: setpoint
  standby: standby
  activity: activity
  heats_while: {thermostat_mode: heating}
  differential: differential
  night_offset: night_setpoint_offset
  night: night_input
  calibration: ambient_calibration
  evaporator: evaporator_temperature
  compressor: compressor_relay
  longest_defrost: defrost_max_duration
  door: door_switch
  door_alarm: door_open_alarm
  door_wired_while: {input_1_function: [1, -1], input_2_function: [1, -1]}
  night_wired_while: {input_1_function: [8, -8], input_2_function: [8, -8]}
simulation:
  revision: "026"
  output: compressor_relay
  defrost: defrost
  defrost_interval: defrost_interval
  defrost_end: defrost_end_temperature
  longest_defrost: defrost_max_duration
  dripping: dripping
  dripping_time: dripping_duration
  alarm_delay: alarm_delay
  door_delay: door_compressor_restart
  evaporator: evaporator_temperature
  alarm: door_open_alarm
  follows: {standby_active: standby, light_relay: light, defrost_relay: defrost, fan_relay: compressor_relay}

measurements:
  ambient_temperature: {name: Ambient temperature, shown_as: Room temperature, register: 256, unit: °C, scale: 0.1, signed: true, min: -45, max: 99, broken_above: 99, alarm_limits: [low_alarm_limit, high_alarm_limit], example: -17.2}
  evaporator_temperature: {name: Evaporator temperature, register: 257, unit: °C, scale: 0.1, signed: true, min: -45, max: 99, broken_above: 99, unless: [evaporator_probe_excluded], example: -24.5}

setpoints:
  setpoint: {name: Setpoint, register: 768, unit: °C, scale: 0.1, signed: true, min: setpoint_min, max: setpoint_max, access: operate, example: -18}

switches:
  standby: {name: Stand-by, register: 1536, bit: 0, masked: true, access: operate}
  light: {name: Light, register: 1536, bit: 1, masked: true, access: operate}
  defrost: {name: Defrost, register: 1536, bit: 2, masked: true, access: operate}

status:
  activity:
    name: Activity
    type: summary
    first_of: {standby_active: standby, defrost_relay: defrosting, dripping: dripping, heater: heating, compressor_relay: cooling}
    otherwise: idle
  compressor_relay: {name: Compressor, register: 1280, bit: 0}
  defrost_relay: {name: Defrost relay, register: 1280, bit: 1}
  fan_relay: {name: Fans, register: 1280, bit: 2}
  light_relay: {name: Light relay, register: 1280, bit: 3, rare: true}
  dripping: {name: Dripping, register: 1280, bit: 4, rare: true}
  standby_active: {name: Stand-by active, register: 1280, bit: 5, rare: true}
  heater: {name: Heater, register: 1280, bit: 6, rare: true}
  door_switch: {name: Door switch, shown_as: Door, states: [closed, open], register: 1281, bit: 0}
  compressor_protection_input: {name: Compressor protection input, register: 1281, bit: 1, rare: true}
  person_in_room_input: {name: Person in room input, register: 1281, bit: 2, rare: true}
  pump_down_input: {name: Pump-down input, register: 1281, bit: 3, rare: true}
  remote_standby_input: {name: Remote stand-by input, register: 1281, bit: 4, rare: true}
  remote_defrost_start_input: {name: Remote defrost start input, register: 1281, bit: 5, rare: true}
  remote_defrost_stop_input: {name: Remote defrost stop input, register: 1281, bit: 6, rare: true}
  night_input: {name: Night input, register: 1281, bit: 7, rare: true}

alarms:
  ambient_probe_fault: {name: Ambient probe fault, shown_as: Room probe fault, register: 1282, bit: 0, code: E0, fix: "Measure the room with a thermometer, and call the installer"}
  evaporator_probe_fault: {name: Evaporator probe fault, register: 1282, bit: 1, code: E1, fix: Call the installer; defrosts may not end properly}
  eeprom_fault: {name: EEPROM fault, register: 1282, bit: 2, code: E2, fix: "Switch the controller off and on, and call the installer if it stays"}
  high_temperature_alarm: {name: High temperature, register: 1282, bit: 4, code: EH, fix: "Check the door and that the plant runs, and measure the goods"}
  low_temperature_alarm: {name: Low temperature, register: 1282, bit: 5, code: EL, fix: "Check the setpoint, and whether the goods are freezing"}
  door_open_alarm: {name: Door left open, register: 1282, bit: 6, code: Ed, fix: Shut the door}
  person_in_room_alarm: {name: Person in the room, register: 1282, bit: 7, code: E8, emergency: true, fix: Go to the room now and open its door}
  compressor_protection_alarm: {name: Compressor protection, register: 1282, bit: 8, code: Ec, about: ambient_temperature, fix: Call the installer; the compressor has stopped}
  light_alarm: {name: Light alarm, register: 1282, bit: 9, code: E9, fix: "Switch the light off, after looking that nobody is inside"}

parameters:
  differential: {name: Differential, code: r0, register: 769, unit: °C, difference: true, scale: 0.1, min: 0.2, max: 10, access: configure, example: 2}
  defrost_interval: {name: Defrost interval, code: d0, register: 770, unit: h, min: 0, max: 24, access: configure, example: 4, note: 0 turns it off.}
  defrost_end_temperature: {name: Defrost end temperature, code: d2, register: 771, unit: °C, signed: true, min: -35, max: 45, access: configure, example: 15}
  defrost_max_duration: {name: Longest defrost, code: d3, register: 772, unit: min, min: 1, max: 240, access: configure, example: 25}
  dripping_duration: {name: Dripping time, code: d7, register: 773, unit: min, min: 0, max: 10, access: configure, rare: true, note: 0 turns it off.}
  fan_delay_after_defrost: {name: Fan delay after defrost, code: F5, register: 774, unit: min, min: 0, max: 10, access: configure, rare: true, note: 0 turns it off.}
  low_alarm_limit: {name: Low alarm limit, code: A1, register: 775, unit: °C, signed: true, min: -45, max: high_alarm_limit - 1, access: configure, example: -28}
  high_alarm_limit: {name: High alarm limit, code: A2, register: 776, unit: °C, signed: true, min: low_alarm_limit + 1, max: 99, access: configure, example: -10}
  fan_mode: {name: Fan mode, code: F3, register: 777, options: {0: continuous, 1: with_compressor, 2: disabled}, access: configure, example: with_compressor}
  fans_stop_in_defrost: {name: Fans stop in defrost, code: F4, register: 778, type: flag, access: configure, rare: true, example: on}
  evaporator_probe_excluded: {name: Evaporator probe excluded, code: dE, register: 779, type: flag, access: configure, rare: true}
  alarm_delay: {name: Temperature alarm delay, code: ALd, register: 780, unit: min, min: 0, max: 240, access: configure, example: 120}
  compressor_restart_delay: {name: Compressor restart delay, code: C1, register: 781, unit: min, min: 0, max: 15, access: configure, rare: true, note: 0 turns it off.}
  ambient_calibration: {name: Ambient probe calibration, shown_as: Room probe calibration, code: CAL, register: 782, unit: °C, difference: true, scale: 0.1, signed: true, min: -10, max: 10, access: configure}
  door_compressor_run_on: {name: Compressor run-on with the door open, code: doC, register: 783, unit: min, min: 0, max: 5, access: configure, rare: true, note: 0 turns it off.}
  door_compressor_restart: {name: Compressor restart with the door open, code: tdo, register: 784, unit: min, min: 0, max: 240, access: configure, rare: true, note: "By the D7.5 variant's user manual, it is also the delay of the alarms Ed and E9. At 0, neither is ever raised."}
  fan_stop_temperature: {name: Fan stop temperature, code: Fst, register: 785, unit: °C, signed: true, min: -45, max: 99, access: configure, rare: true, example: 99}
  fan_stop_differential: {name: Fan stop differential, code: Fd, register: 786, unit: °C, difference: true, min: 1, max: 10, access: configure, rare: true, example: 2}
  setpoint_min: {name: Lowest setpoint, code: LSE, register: 787, unit: °C, signed: true, min: -45, max: setpoint_max - 1, access: configure, example: -35}
  setpoint_max: {name: Highest setpoint, code: HSE, register: 788, unit: °C, signed: true, min: setpoint_min + 1, max: 99, access: configure, example: 10}
  aux_relay_temperature: {name: Auxiliary relay temperature, code: StA, register: 789, unit: °C, signed: true, min: -45, max: 99, access: configure, rare: true}
  defrost_at_power_on: {name: Defrost at power-on, code: dPo, register: 790, type: flag, access: configure, rare: true}
  smart_defrost: {name: Smart defrost, code: dSE, register: 791, type: flag, access: configure, rare: true}
  smart_defrost_temperature: {name: Smart defrost temperature, code: dSt, register: 792, unit: °C, signed: true, min: -30, max: 30, access: configure, rare: true, example: 1}
  probe_fault_on_time: {name: Compressor on-time with a broken probe, code: CE1, register: 793, unit: min, min: 0, max: 240, access: configure, rare: true, note: 0 turns it off.}
  probe_fault_off_time: {name: Compressor off-time with a broken probe, code: CE2, register: 794, unit: min, min: 5, max: 240, access: configure, rare: true, example: 5}
  night_setpoint_offset: {name: Night setpoint offset, code: nSC, register: 795, unit: °C, difference: true, scale: 0.1, signed: true, min: -20, max: 20, access: configure, rare: true}
  buzzer: {name: Buzzer, code: bEE, register: 796, type: flag, access: configure, example: on}
  recirculation_interval: {name: Air recirculation interval, code: F6, register: 797, unit: min, min: 0, max: 240, access: configure, rare: true, note: 0 turns it off.}
  recirculation_duration: {name: Air recirculation time, code: F7, register: 798, unit: s, min: 0, max: 240, access: configure, rare: true, example: 10}
  thermostat_mode: {name: Thermostat mode, code: mOd, register: 512, options: {0: cooling, 1: heating}, rare: true}
  defrost_type: {name: Defrost type, code: d1, register: 513, options: {0: heater, 1: hot_gas, 2: heater_with_thermostat}, rare: true}
  defrost_display: {name: Display in defrost, code: dFd, register: 514, options: {0: current_temperature, 1: temperature_at_start, 2: def}, rare: true}
  input_1_function: {name: Input 1 function, code: In1, register: 515, signed: true, min: -8, max: 8, rare: true, example: 2, note: 0 is unused.}
  input_2_function: {name: Input 2 function, code: In2, register: 516, signed: true, min: -8, max: 8, rare: true, example: -1, note: 0 is unused.}
  aux_relay_1_function: {name: Auxiliary relay 1 function, code: AU1, register: 517, signed: true, min: -6, max: 6, rare: true, example: -1, note: 0 is unused.}
  aux_relay_2_function: {name: Auxiliary relay 2 function, code: AU2, register: 518, signed: true, min: -6, max: 6, rare: true, example: 5, note: 0 is unused.}

warnings:
  too_warm: {name: Warmer than its alarm limit, point: ambient_temperature, above: high_alarm_limit, alarm: high_temperature_alarm, delay: 30m, unless: [defrost, defrost_relay, dripping], fix: Check the door and the plant; the controller raises its own alarm only after the delay ALd}
  too_cold: {name: Colder than its alarm limit, point: ambient_temperature, below: low_alarm_limit, alarm: low_temperature_alarm, delay: 30m, fix: Check the plant; the controller raises its own alarm only after the delay ALd}
  in_standby: {name: In stand-by and not cooling, point: standby, equals: on, or_when: standby_active, fix: "Switch it on. If the room is empty and meant to be off, put it out of use"}
  no_room_reading: {name: The room probe gives no reading, point: ambient_temperature, equals: none, alarm: ambient_probe_fault, delay: 30s, fix: Check the probe and its wires}
  no_evaporator_reading: {name: The evaporator probe gives no reading, point: evaporator_temperature, equals: none, alarm: evaporator_probe_fault, delay: 30s, unless: evaporator_probe_excluded, fix: "Check the probe and its wires, or set dE to 1 if there is none"}
  no_high_limit: {name: The high alarm limit is so high that it can never alarm, point: high_alarm_limit, above: 98, fix: Set A2 to the warmest that the goods may get}
  no_low_limit: {name: The low alarm limit is so low that it can never alarm, point: low_alarm_limit, below: -44, fix: Set A1 to the coldest that the goods may get}

checks:
  setpoint_outside_limits: {name: The setpoint is outside the alarm limits, point: setpoint, above: high_alarm_limit, below: low_alarm_limit, fix: Set A1 below the setpoint and A2 above it}
  no_door_alarm: {name: "tdo is 0, so a door left open (Ed) and a light left on (E9) never raise an alarm", point: door_compressor_restart, equals: 0, fix: Set tdo to the minutes that the door may stay open}
