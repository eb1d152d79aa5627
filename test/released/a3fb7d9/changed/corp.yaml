providers:
  corp:
    algorithm: ed25519
    publicKey: TY/i9z4bmwBLmSW871KgEoL9zJI41P34jcapR5s9NKI=
