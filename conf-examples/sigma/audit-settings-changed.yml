title: RSA ID Plus Audit Settings Changed
id: 4d6862ed-474c-484b-9e93-3403fabf57f4
status: experimental
description: >
  The audit logging settings were changed, which may hide what follows.
  It rests on activity keys that were not found on RSA's current pages.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.admin
    event.action:
      - audit-settings-changed
    event.outcome: success
  condition: selection
tags:
  - attack.t1562.008
falsepositives:
  - A planned change
level: high
