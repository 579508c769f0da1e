format: 1
model: small-room
name: Small room
vendor: Nobody
headline: [air]
measurements:
  air: {name: Air, register: 0, unit: °C}
  core: {name: Core, register: 1, unit: °C, unless: core_excluded}
status:
  defrost: {name: Defrost, register: 10, bit: 0}
  dripping: {name: Dripping, register: 11, bit: 0}
  running: {name: Running, register: 12, bit: 0}
alarms:
  hot: {name: Hot, register: 20, bit: 3, code: EH}
  trapped: {name: Trapped, register: 20, bit: 1, emergency: true}
  core_fault: {name: Core fault, register: 20, bit: 2}
parameters:
  high: {name: High limit, register: 30, unit: °C}
  core_excluded: {name: No core probe, register: 31, type: flag}
warnings:
  warm: {name: Warm, point: air, above: high, alarm: hot, delay: 100s, unless: [defrost, dripping]}
  cold: {name: Cold, point: air, below: -30, needs: running}
  odd_core: {name: Odd core, point: core, above: 50, below: -50, alarm: core_fault}
