groups:
  subject:
    staff: [alice, 007]
    night shift: [alice]
    jobs: ["spiffe://example.org/billing", {type: robot, id: r2}]
  process:
    pci: [payments]
  action:
    read: [GET, HEAD]
---
settings:
  algorithms: [ed25519, mldsa87]
  peer: subject
  gateways: ["spiffe://example.org/gateway"]
  token: {header: authorization, cookie: session}
  anonymousRoutes: [/login/**]
  trustedProxies: [192.0.2.0/24]
  timeZone: Europe/Stockholm
  paths: {doubleSlash: merge, encodedSlash: keep, semicolon: strip}
