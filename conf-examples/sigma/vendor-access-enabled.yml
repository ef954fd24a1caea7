title: RSA ID Plus Vendor Access Enabled
id: 00241d3f-fd75-4483-a724-7d9b89f74c1f
status: experimental
description: >
  RSA's support staff were given access to the tenant's console.
  RSA's current pages list all of its codes.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.admin
    event.action:
      - vendor-access-enabled
    event.outcome: success
  condition: selection
tags:
  - attack.t1199
falsepositives:
  - An open support case
level: high
