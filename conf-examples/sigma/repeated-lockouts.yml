title: RSA ID Plus Method Locked
id: 9a4c387d-b4ff-4a97-8af9-c4a4f721a929
name: rsa_repeated_lockouts_step
status: experimental
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - method-locked
      - sms-locked
      - voice-locked
    user.name|exists: true
  condition: selection
---
title: RSA ID Plus Repeated Lockouts
id: 64e56da8-afc7-4848-a001-44db1e141390
status: experimental
description: >
  An authentication method of one user was locked three times in three hours.
  It rests on codes that were not found on RSA's current pages: 21903, 21953.
correlation:
  type: event_count
  rules:
    - rsa_repeated_lockouts_step
  group-by:
    - user.name
  timespan: 3h
  condition:
    gte: 3
tags:
  - attack.t1110
falsepositives:
  - A user who has forgotten a PIN
level: medium
