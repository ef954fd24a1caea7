title: RSA ID Plus Wrong Password
id: d6bdf975-67a0-4587-b5cc-6fdb60de0edf
name: rsa_password_guessing_step
status: experimental
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - ldap-credentials-wrong
      - portal-credentials-wrong
      - password-rejected
    user.name|exists: true
  condition: selection
---
title: RSA ID Plus Password Guessing
id: ea24348b-d230-4f3f-a6f8-c2aa4ff1f5a5
status: experimental
description: >
  Ten wrong passwords were given for one user in thirty minutes.
  It rests on codes that were not found on RSA's current pages: 215, 902, 935.
correlation:
  type: event_count
  rules:
    - rsa_password_guessing_step
  group-by:
    - user.name
  timespan: 30m
  condition:
    gte: 10
tags:
  - attack.t1110.001
falsepositives:
  - A device that still has an old password
level: medium
