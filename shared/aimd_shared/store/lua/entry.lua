-- Shared by every script: how to build and read a job's entry. entry.py defines the fields.
local QUEUED = 'queued\t\t\t\t\t\t\t'
local REJECTED = 'rejected\t\t\t\t\t\t0\t'

local function admitted_head(session, name, now)
  return 'admitted\t' .. session .. '\t' .. name .. '\t' .. now .. '\t\t\t\t'
end

local function new_ticket(job, now, unscheduled)
  return job[1] .. '\t' .. now .. '\t' .. (job[3] or unscheduled) .. '\t' .. job[4]
end

local function id_of(ticket)
  return string.sub(ticket, 1, string.find(ticket, '\t', 1, true) - 1)
end

local function state_and_session(entry)
  return string.match(entry or '', '^(%a+)\t(%x*)\t')
end

local function has_later_fields(ticket)
  return string.find(ticket, '\31', 1, true)
end
