-- Searches one slice of an index for jobs in a state. Returns each one's place, id and size, and the next cursor.
local SLICE = 500
local state = args.state
local index = (not state or state == 'done') and ALL or state == 'failed' and FAILED or UNFINISHED
local slice = call('ZRANGE', index, '(' .. args.after, '+inf', 'BYSCORE', 'LIMIT', 0, SLICE, 'WITHSCORES')
local ids = {}
for i = 1, #slice / 2 do ids[i] = slice[2 * i - 1] end
local entries = index == UNFINISHED and read_unless_done(ids)

local function matches(i)
  if entries then return state_and_session(entries[i]) == state end
  return state ~= 'done' or (call('HEXISTS', PAYLOADS, ids[i]) == 0 and not call('ZSCORE', FAILED, ids[i]))
end

local found = {}
for i, id in ipairs(ids) do
  if matches(i) then found[#found + 1] = {tonumber(slice[2 * i]), id, call('HSTRLEN', JOBS, id)} end
  if #found == args.count then return {found, tonumber(slice[2 * i])} end
end
return {found, #ids == SLICE and tonumber(slice[#slice])}
