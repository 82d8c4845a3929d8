-- Fails if the data under this prefix has another format version.
claim_format()
return 1
