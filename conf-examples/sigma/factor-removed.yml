title: RSA ID Plus Factor Removed
id: 0f9e5199-63a3-4a30-af56-b32123ef7a41
status: experimental
description: >
  An authentication method was removed from a user.
  It rests on codes that were not found on RSA's current pages: 807, 20207.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.user
    event.action:
      - biometric-unenrolled
      - qr-unenrolled
      - agent-qr-unenrolled
      - eye-unenrolled
    event.outcome: success
  condition: selection
tags:
  - attack.t1556.006
falsepositives:
  - A user who is replacing a phone
level: low
