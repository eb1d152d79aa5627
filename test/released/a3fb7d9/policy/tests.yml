tests:
  - {name: staff read orders, request: GET /orders/7, as: alice, expect: allow, rule: read-orders}
  - {name: no exports, request: GET /orders/export, as: alice, expect: deny, reason: denied_by_rule}
  - name: claims
    request: GET /scoped
    as: {id: bob, type: user, issuer: "https://id.example", properties: {desk: 4}}
    scopes: [orders:read]
    claims: {realm: {roles: [admin]}}
    expect: allow
  - {name: a chain, request: GET /users/carol/name, as: carol, via: [assistant], expect: allow}
  - {name: a header, request: GET /header, headers: {x-version: c}, expect: allow}
  - {name: a body, request: POST /refunds, body: {amount: 20, order: {state: paid}}, expect: allow}
  - {name: an address, request: GET /office, sourceIp: 198.51.100.7, expect: allow}
  - {name: a peer, request: GET /jobs, principal: "spiffe://example.org/billing", expect: allow}
  - {name: a process, request: GET /cards, process: payments, tags: {zone: eu}, expect: allow}
  - {name: the default clock, request: GET /clock, expect: allow}
  - {name: a Sunday, request: GET /clock, at: 2025-03-02T12:00:00Z, expect: deny}
  - name: a resource
    request: {subject: {type: user, id: carol}, action: {name: read}, resource: {type: invoice, id: 21}, context: {a: b}}
    expect: allow
