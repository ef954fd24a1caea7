title: RSA ID Plus Identity Provider Changed
id: 3cac5089-1b2a-4383-9c70-e1c5c84248b4
status: experimental
description: >
  An identity provider was added, changed or deleted. Whoever runs one can sign in as its users.
  It rests on activity keys that were not found on RSA's current pages.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.admin
    event.action:
      - identity-provider-changed
    event.outcome: success
  condition: selection
tags:
  - attack.t1484.002
falsepositives:
  - A planned change, such as a new signing certificate
level: high
