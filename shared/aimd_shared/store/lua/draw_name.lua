-- Returns the next unused worker name: w1, w2, …
local name
repeat name = 'w' .. call('HINCRBY', META, 'named', 1) until call('HEXISTS', P .. 'names', name) == 0
return name
