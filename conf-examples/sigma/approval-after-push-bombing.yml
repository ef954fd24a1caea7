title: RSA ID Plus Push Refused Or Ignored
id: dcebd18e-de64-4e2e-ae8c-8d760cc5374e
name: rsa_push_refused
status: experimental
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - push-unanswered
      - push-refused
      - radius-push-timed-out
    user.name|exists: true
  condition: selection
---
title: RSA ID Plus Push Approved
id: ce924ff0-3299-47e0-8cc6-28bdc1435ff8
name: rsa_push_approved
status: experimental
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - push-approved
    user.name|exists: true
  condition: selection
---
title: RSA ID Plus Run Of Refused Pushes
id: e79b53b0-262d-4b58-b7ee-5fce7884e167
name: rsa_push_run
status: experimental
correlation:
  type: event_count
  rules:
    - rsa_push_refused
  group-by:
    - user.name
  timespan: 10m
  condition:
    gte: 5
---
title: RSA ID Plus Approval After Push Bombing
id: ebe7e172-fc19-407d-87f9-94527fc52079
status: experimental
description: >
  A user approved a push within ten minutes of refusing or ignoring five.
  It rests on codes that were not found on RSA's current pages: 701, 702, 703.
correlation:
  type: temporal_ordered
  rules:
    - rsa_push_run
    - rsa_push_approved
  group-by:
    - user.name
  timespan: 10m
tags:
  - attack.t1621
falsepositives:
  - A user whose phone got the earlier pushes late
level: critical
