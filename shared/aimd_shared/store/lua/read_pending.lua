local pending = {}
for i, entry in ipairs(read_all(JOBS, args.ids)) do
  local state = state_and_session(entry) or 'done'
  pending[i] = (state == 'done' or state == 'failed') and 0 or 1
end
return pending
