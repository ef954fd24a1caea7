title: RSA ID Plus Wrong OTP
id: 32b77fac-a701-4d04-87cb-440831f33ff2
name: rsa_otp_guessing_step
status: experimental
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - app-otp-wrong
      - router-otp-rejected
      - securid-passcode-wrong
      - securid-next-code-wrong
      - sms-code-rejected
    user.name|exists: true
  condition: selection
---
title: RSA ID Plus OTP Guessing
id: 947cd702-e0a9-463a-815f-a6c3f787cec8
status: experimental
description: >
  Eight wrong one-time passcodes were given for one user in fifteen minutes.
  It rests on codes that were not found on RSA's current pages: 104, 108, 605, 606, 21902.
correlation:
  type: event_count
  rules:
    - rsa_otp_guessing_step
  group-by:
    - user.name
  timespan: 15m
  condition:
    gte: 8
tags:
  - attack.t1110.001
falsepositives:
  - A token whose clock has drifted
level: high
