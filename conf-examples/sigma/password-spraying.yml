title: RSA ID Plus Wrong Password Or Unknown User
id: e3e0cd21-b747-40b5-9426-8d635eb4b466
name: rsa_password_spraying_step
status: experimental
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - logon-unknown-user
      - router-unknown-user
      - ldap-credentials-wrong
      - portal-credentials-wrong
      - password-rejected
    source.ip|exists: true
  condition: selection
---
title: RSA ID Plus Password Spraying
id: cf52222b-6419-4273-9934-6f7a40f62acb
status: experimental
description: >
  Sign-ins for five different users failed from one address in an hour.
  It rests on codes that were not found on RSA's current pages: 109, 215, 902, 935.
correlation:
  type: value_count
  rules:
    - rsa_password_spraying_step
  group-by:
    - source.ip
  timespan: 1h
  condition:
    field: user.name
    gte: 5
tags:
  - attack.t1110.003
falsepositives:
  - An office or VPN whose users share one address
level: high
