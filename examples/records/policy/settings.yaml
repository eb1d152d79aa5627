settings:
  strict: true
