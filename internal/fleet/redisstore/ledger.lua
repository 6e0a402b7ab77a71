-- Records one ingress's calls and bookings, decides its requests, and tells it
-- what the others hold. The documents are ledgerRequest and ledgerReply in ledger.go.
local prefix, update = ARGV[1], cjson.decode(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local members, bookings = prefix .. 'members', prefix .. 'bookings'
local expiries, log, serial = bookings .. ':expiries', bookings .. ':log', bookings .. ':serial'
local function member_key(id) return prefix .. 'member:' .. id end
local function calls_key(id) return prefix .. 'calls:' .. id end
local function reserved_key(fleet) return prefix .. 'reserved:' .. fleet end
local own, own_calls = member_key(update.member), calls_key(update.member)

-- A update must be later than the last, and a partial one must build on it.
local last = redis.call('HGET', own, 'sequence') or '0'
if tonumber(update.sequence) <= tonumber(last) or (update.base and update.base ~= last) then
  return cjson.encode({ rejected = true, sequence = last })
end

local function read_booking(id)
  local text = redis.call('HGET', bookings, id)
  return text and cjson.decode(text)
end

local function write_booking(id, booking)
  redis.call('HSET', bookings, id, cjson.encode(booking))
  redis.call('ZADD', expiries, booking.expires, id)
  redis.call('ZADD', log, redis.call('INCR', serial), id)
  if booking.ended then
    redis.call('ZREM', reserved_key(booking.fleet), id)
  else
    redis.call('ZADD', reserved_key(booking.fleet), booking.expires, id)
  end
end

-- The only change that a known booking takes is its end, which is kept until every
-- live ingress has heard of it.
local function book(id, stated)
  local known = read_booking(id)
  if not known then
    write_booking(id, { fleet = stated.fleet, expires = now + stated.left, ended = stated.ended })
  elseif stated.ended and not known.ended then
    known.ended, known.expires = true, math.min(known.expires, now + update.lease)
    write_booking(id, known)
  end
end

-- Forget what has expired, a bounded amount at a time.
redis.call('ZREMRANGEBYSCORE', members, '-inf', now)
for _, id in ipairs(redis.call('ZRANGEBYSCORE', expiries, '-inf', now, 'LIMIT', 0, 500)) do
  local booking = read_booking(id)
  if booking then redis.call('ZREM', reserved_key(booking.fleet), id) end
  redis.call('HDEL', bookings, id)
  redis.call('ZREM', expiries, id)
  redis.call('ZREM', log, id)
end

-- An ended booking's worker may be in use. A request's room allows for those that
-- the ingress knows of, so the ones that are news to it must count here.
local news, newly_ended = {}, {}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', log, '(' .. update.cursor, '+inf')) do
  local booking = read_booking(id)
  if booking and booking.expires > now then
    news[id] = { fleet = booking.fleet, left = booking.expires - now, ended = booking.ended }
    if booking.ended then newly_ended[booking.fleet] = (newly_ended[booking.fleet] or 0) + 1 end
  end
end

local changed = not update.base
if changed then redis.call('DEL', own_calls) end
for fleet, calls in pairs(update.calls or {}) do
  changed = true
  if calls > 0 then
    redis.call('HSET', own_calls, fleet, calls)
  else
    redis.call('HDEL', own_calls, fleet)
  end
end
for id, stated in pairs(update.bookings or {}) do book(id, stated) end

local lease_end = now + update.lease
redis.call('ZADD', members, lease_end, update.member)
local everyone = redis.call('ZRANGE', members, 0, -1)

local function fits(request)
  local calls = 0
  for _, id in ipairs(everyone) do
    calls = calls + (redis.call('HGET', calls_key(id), request.fleet) or 0)
  end
  if request.cap and calls >= request.cap then return false end
  if not request.room then return true end
  local reserved = redis.call('ZCOUNT', reserved_key(request.fleet), now + 1, '+inf')
  return calls + reserved + (newly_ended[request.fleet] or 0) < request.room
end

local verdicts, refresh = {}, update.refresh
for i, request in ipairs(update.requests or {}) do
  if not fits(request) then
    verdicts[i], refresh = 'n', true
  elseif request.id then
    verdicts[i] = 'y'
    book(request.id, request)
  else
    verdicts[i], changed = 'y', true
    redis.call('HINCRBY', own_calls, request.fleet, 1)
  end
end

redis.call('HSET', own, 'sequence', update.sequence)
if changed then redis.call('HSET', own, 'revision', update.sequence) end
redis.call('PEXPIREAT', own, lease_end)
redis.call('PEXPIREAT', own_calls, lease_end)

local reply = { verdicts = table.concat(verdicts), bookings = news, cursor = redis.call('GET', serial) or '0' }
if refresh then
  reply.peers = {}
  for _, id in ipairs(everyone) do
    local revision = id ~= update.member and redis.call('HGET', member_key(id), 'revision')
    if revision then
      local peer = { revision = revision }
      if revision ~= update.revisions[id] then
        local fields = redis.call('HGETALL', calls_key(id))
        peer.calls = {}
        for i = 1, #fields, 2 do peer.calls[fields[i]] = tonumber(fields[i + 1]) end
      end
      reply.peers[id] = peer
    end
  end
end
return cjson.encode(reply)
