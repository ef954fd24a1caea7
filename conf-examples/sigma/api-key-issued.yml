title: RSA ID Plus API Key Issued
id: 6c1d4cbd-889e-4ad5-a26e-a31db6f5d051
status: experimental
description: >
  An administration API key was added or regenerated. It works without a second factor.
  It rests on activity keys that were not found on RSA's current pages.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.admin
    event.action:
      - api-key-added
      - api-key-regenerated
    event.outcome: success
  condition: selection
tags:
  - attack.t1098.001
falsepositives:
  - A new integration, or a planned rotation
level: high
