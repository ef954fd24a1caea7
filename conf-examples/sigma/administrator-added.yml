title: RSA ID Plus Administrator Added
id: 9689361c-7e19-4988-a91c-2f564452dcf2
status: experimental
description: >
  An administrator of the Cloud Administration Console was added.
  RSA's current pages list all of its codes.
logsource:
  product: rsa
  service: idplus
detection:
  selection:
    event.dataset: rsa.admin
    event.action:
      - administrator-added
    event.outcome: success
  condition: selection
tags:
  - attack.t1136.003
falsepositives:
  - A planned change of staff
level: high
