epochs:
  - {activeTime: 2025-01-01T00:00:00Z, expiryTime: 2025-04-01T00:00:00Z}
  - {activeTime: 2025-04-01T00:00:00Z, expiryTime: 2025-04-10T00:00:00Z, files: [epoch-sale]}
  - {activeTime: 2025-04-20T00:00:00Z, expiryTime: 2025-05-01T00:00:00Z}
settings:
  peer: actor
  token: {header: x-access-token}
  paths: {doubleSlash: refuse, encodedSlash: refuse, semicolon: keep}
