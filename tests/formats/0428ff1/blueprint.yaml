blueprint:
  name: PEGO alarms to a phone
  description: >-
    Notifies a phone of every alarm, of a controller that goes offline, and of a gateway or a site that is lost.
    After Home Assistant or the broker was down, it catches up on what it missed.
  domain: automation
  input:
    notify_service:
      name: Phone
      description: Its notify action, like notify.mobile_app_my_phone.
      selector:
        text:
    base_topic:
      name: Base topic
      description: The gateway's mqtt.base_topic.
      default: pego
      selector:
        text:
    tell_when_cleared:
      name: Also tell when it is over
      default: true
      selector:
        boolean:
    remind_minutes:
      name: Remind while an alarm stands
      description: 0 for never.
      default: 30
      selector:
        number: {min: 0, max: 1440, unit_of_measurement: min, mode: box}
    grace_seconds:
      name: Wait before a lost gateway is told
      description: A restart takes less than this, and wakes nobody.
      default: 30
      selector:
        number: {min: 1, max: 3600, unit_of_measurement: s, mode: box}

# One run at a time, so that each sees what the one before has told.
mode: queued
max: 200
max_exceeded: silent

trigger_variables:
  base_topic: !input base_topic

trigger:
  - platform: mqtt
    id: problems
    topic: "{{ base_topic }}/bridge/problems"
    qos: 1
  - platform: mqtt
    id: event
    topic: "{{ base_topic }}/+/event"
    qos: 1
  - platform: mqtt
    id: gateway
    topic: "{{ base_topic }}/bridge/availability"
    payload: offline
  # On a central broker, the site's bridge says here whether its link is up.
  - platform: mqtt
    id: link
    topic: "{{ base_topic }}/link"
    payload: "0"
  # The statistics come every few seconds while the gateway can be heard, and serve as the clock for reminders.
  - platform: mqtt
    id: clock
    topic: "{{ base_topic }}/bridge/stats"

variables:
  tell_when_cleared: !input tell_when_cleared
  remind_minutes: !input remind_minutes
  grace_seconds: !input grace_seconds
  remind: "{{ remind_minutes | float * 60 }}"
  last_run: "{{ as_timestamp(this.attributes.get('last_triggered'), 0) }}"
  # This retained topic holds the id of the last event that was told, and when the phone last heard of an alarm.
  told_topic: "homeassistant/pego-told/{{ this.entity_id }}"

condition:
  - "{{ trigger.id != 'clock' or (remind > 0 and now().timestamp() - last_run > remind / 10) }}"

action:
  - alias: Tell of a lost gateway or link, until it is back
    if: "{{ trigger.id in ('gateway', 'link') }}"
    then:
      - variables:
          lost_topic: "{{ trigger.topic }}"
          back: "{{ 'online' if trigger.id == 'gateway' else '1' }}"
          lost: "{{ 'The gateway' if trigger.id == 'gateway' else 'The link to the site' }} {{ base_topic }}"
      - repeat:
          until: "{{ wait.trigger is not none }}"
          sequence:
            - wait_for_trigger:
                - platform: mqtt
                  topic: "{{ lost_topic }}"
                  payload: "{{ back }}"
              timeout: "{{ grace_seconds if repeat.first else remind or 31536000 }}"
            - variables:
                notes: >-
                  {% if wait.trigger is none %}
                  {{ [{'tag': lost_topic ~ '/gateway', 'title': 'PEGO alarm',
                       'message': lost ~ ' is offline, so no alarm can reach you'}] }}
                  {% elif tell_when_cleared and not repeat.first %}
                  {{ [{'tag': lost_topic ~ '/gateway', 'title': 'PEGO: over', 'message': lost ~ ' is back online'}] }}
                  {% else %}[]{% endif %}
            - &send_notes
              repeat:
                for_each: "{{ notes }}"
                sequence:
                  - service: !input notify_service
                    data:
                      title: "{{ repeat.item.title }}"
                      message: "{{ repeat.item.message }}"
                      data:
                        # A repeated message replaces its notification. The rest wakes a sleeping phone.
                        tag: "{{ repeat.item.tag }}"
                        ttl: 0
                        priority: high
                        push:
                          interruption-level: time-sensitive

  - alias: Fetch what has been told
    wait_for_trigger:
      - platform: mqtt
        topic: "{{ told_topic }}"
    timeout: 3
  - variables:
      told: "{{ wait.trigger.payload_json | default({}) if wait.trigger else {} }}"
  - alias: Fetch what stands now
    wait_for_trigger:
      - platform: mqtt
        topic: "{{ base_topic }}/bridge/problems"
    timeout: 3
  - variables:
      fetched: "{{ wait.trigger.payload_json | default({}) if wait.trigger else {} }}"
      event: "{{ trigger.payload_json if trigger.id == 'event' else {} }}"
      # While alarms come thick and fast, the list leaves out older events, and a complete one follows.
      has_gap: "{{ told.get('id', 0) < fetched.get('recent_after', 0) }}"
      state: "{{ {} if has_gap else fetched }}"
      told_up_to: "{{ event.id if has_gap and event.get('id') == told.get('id', 0) + 1 else state.get('last_event', 0) }}"
      alarms: "{{ state.get('problems', []) | selectattr('level', 'eq', 'alarm') | list }}"
      # A broker that restarts may forget what was told. Then the time of the last run takes its place.
      knows_told: "{{ told.get('id', 1e30) <= state.get('last_event', 0) }}"
      told_at: "{{ told.get('time', last_run) }}"
      is_reminder: "{{ trigger.id == 'clock' and now().timestamp() - told_at >= remind }}"
      notes: >-
        {% set found = namespace(notes=[], events=state.get('recent', [])) %}
        {% set recent_ids = found.events | map(attribute='id') | list %}
        {% for alarm in alarms if alarm.id not in recent_ids %}
          {% set found.events = found.events + [dict(alarm, active=true, time=alarm.since)] %}
        {% endfor %}
        {% for event in found.events | sort(attribute='id') if event.active or tell_when_cleared %}
          {% set stands = event.id in alarms | map(attribute='id') %}
          {% set is_new = event.id > told.id if knows_told else as_timestamp(event.time) > last_run and (last_run or stands) %}
          {% if is_new or (is_reminder and stands) %}
            {% set found.notes = found.notes + [{
              'tag': base_topic ~ '/' ~ event.device ~ '/event/' ~ event.key,
              'title': 'PEGO: still in alarm' if not is_new else 'PEGO alarm' if event.active else 'PEGO: over',
              'message': event.message}] %}
          {% endif %}
        {% endfor %}
        {# Without a usable list, as from an older gateway or a broker that retains nothing, the event is told. #}
        {% set is_told = 'id' in event and (state or (has_gap and event.id <= told.get('id', 0))) %}
        {% if event and not is_told and (event.active or tell_when_cleared) %}
          {% set found.notes = found.notes + [{'tag': trigger.topic ~ '/' ~ event.key, 'message': event.message,
                                               'title': 'PEGO alarm' if event.active else 'PEGO: over'}] %}
        {% endif %}
        {{ found.notes }}
  - *send_notes
  - if: "{{ told_up_to > 0 and (notes != [] or told.get('id') != told_up_to) }}"
    then:
      - service: mqtt.publish
        data:
          topic: "{{ told_topic }}"
          qos: 1
          retain: true
          # Only a reminder, or a first alarm, starts the wait for the next reminder anew.
          payload: >-
            {% set is_first = not has_gap and not alarms | selectattr('id', 'le', told.get('id', 0)) | list %}
            {{ {'id': told_up_to, 'time': now().timestamp() if is_reminder or is_first else told_at} | to_json }}
