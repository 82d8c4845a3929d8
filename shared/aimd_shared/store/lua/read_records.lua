-- Reads records after a cursor. It also returns the newest record's number, so that a reader can tell if it missed
-- some.
local newest = counters('records')
if not args.after then
  local last = call('XREVRANGE', P .. 'records', '+', '-', 'COUNT', 1)[1]
  return {newest, last and last[1] or '0-0', {}}
end
-- A record may hold a whole batch of requests, so few are read at a time.
local STEP = 4
local records, cursor, bytes = {}, args.after, 0
repeat
  local entries = call('XRANGE', P .. 'records', '(' .. cursor, '+', 'COUNT', STEP)
  for _, entry in ipairs(entries) do
    records[#records + 1] = {tonumber(entry[2][2]), entry[2][4], entry[2][6]}
    cursor, bytes = entry[1], bytes + #entry[2][6]
  end
until #entries < STEP or #records >= args.count or bytes >= BATCH_BYTES
return {newest, cursor, records}
