title: RSA ID Plus Access Policy Changed
id: 11e0afab-0af4-4481-8129-8b45067260ed
status: experimental
description: >
  An access policy was added, changed or deleted.
  RSA's current pages list all of its codes.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.admin
    event.action:
      - access-policy-changed
    event.outcome: success
  condition: selection
tags:
  - attack.t1556.009
falsepositives:
  - A planned change
level: medium
