-- For each id, returns 1 if its job exists and has not ended, and otherwise 0.
local pending = {}
for i, entry in ipairs(read_unless_done(args.ids)) do
  pending[i] = entry and state_and_session(entry) ~= 'failed' and 1 or 0
end
return pending
