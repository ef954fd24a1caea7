title: RSA ID Plus Push Not Approved
id: 8c7a3ba4-bc5e-4973-8d50-6b1dc43b063c
name: rsa_push_bombing_step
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
title: RSA ID Plus Push Bombing
id: f2897d91-0a86-43b0-8e42-bea5f216afdd
status: experimental
description: >
  A user refused or ignored five pushes in ten minutes, so someone may have their password.
  It rests on codes that were not found on RSA's current pages: 702, 703.
correlation:
  type: event_count
  rules:
    - rsa_push_bombing_step
  group-by:
    - user.name
  timespan: 10m
  condition:
    gte: 5
tags:
  - attack.t1621
falsepositives:
  - An application that signs in again and again by itself
level: high
