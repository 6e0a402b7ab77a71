-- Records one ingress's calls and bookings, decides its requests, and tells it
-- what the others hold. The documents are ledgerRequest and ledgerReply in ledger.go.
local prefix, update = ARGV[1], cjson.decode(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local members, bookings = prefix .. 'members', prefix .. 'bookings'
local expiries, log, serial = bookings .. ':expiries', bookings .. ':log', bookings .. ':serial'
local function member_key(id) return prefix .. 'member:' .. id end
local function calls_key(id) return prefix .. 'calls:' .. id end
local own, own_calls = member_key(update.member), calls_key(update.member)

local function read_booking(id)
  local text = redis.call('HGET', bookings, id)
  return text and cjson.decode(text)
end

-- A fleet is { fleet = NAME, address, written }; fleets.go says when two are the same.
-- Its reservations are indexed by name, which the first release reads, and by address.
local function reserved_keys(f)
  return { prefix .. 'reserved:' .. f.fleet, f.address and prefix .. 'reserved:@' .. f.address }
end

local function write_booking(id, booking)
  redis.call('HSET', bookings, id, cjson.encode(booking))
  redis.call('ZADD', expiries, booking.expires, id)
  redis.call('ZADD', log, redis.call('INCR', serial), id)
  for _, key in ipairs(reserved_keys(booking)) do
    if booking.ended then redis.call('ZREM', key, id) else redis.call('ZADD', key, booking.expires, id) end
  end
end

-- The only change that a known booking takes is its end, which is kept until every
-- live ingress has heard of it.
local function book(id, stated)
  local known = read_booking(id)
  if not known then
    write_booking(id, {
      fleet = stated.fleet, address = stated.address, written = stated.written,
      expires = now + stated.left, ended = stated.ended,
    })
  elseif stated.ended and not known.ended then
    known.ended, known.expires = true, math.min(known.expires, now + update.lease)
    write_booking(id, known)
  end
end

-- Redis can lose one key alone, as by eviction. The bookings' keys describe each
-- other, so a loss shows as a disagreement.
local function size(key) return redis.call('ZCOUNT', key, '-inf', '+inf') end
local function last_serial() return tonumber(redis.call('GET', serial) or 0) end

local function is_unindexed(id)
  local booking = read_booking(id)
  if not booking or booking.ended or booking.expires <= now then return false end
  for _, key in ipairs(reserved_keys(booking)) do
    if redis.call('ZCOUNT', key, booking.expires, booking.expires) == 0 then return true end
  end
end

local function repair()
  local newest = tonumber(redis.call('ZRANGE', log, -1, -1, 'WITHSCORES')[2] or 0)
  local oldest = redis.call('ZRANGE', log, 0, 0)[1]
  local records_lost = oldest and not read_booking(oldest)
  local highest = math.max(newest, tonumber(update.cursor), last_serial())
  local damaged = records_lost or last_serial() < highest or size(log) ~= size(expiries)
  for _, id in ipairs(update.witnesses or {}) do damaged = damaged or is_unindexed(id) end
  if not damaged then return end

  redis.call('SET', serial, string.format('%d', highest))
  redis.call('DEL', log, expiries)
  local records = redis.call('HGETALL', bookings)
  for i = 1, #records, 2 do write_booking(records[i], cjson.decode(records[i + 1])) end
  -- Only the ingresses have the records. Without its sequence, each writes all again.
  for _, id in ipairs(records_lost and redis.call('ZRANGE', members, 0, -1) or {}) do
    redis.call('HDEL', member_key(id), 'sequence')
  end
end

if update.audit or last_serial() < tonumber(update.cursor) then repair() end

-- An update must be later than the last, and a partial one must build on it.
local last, lease_end = redis.call('HGET', own, 'sequence') or '0', now + update.lease
if tonumber(update.sequence) <= tonumber(last) or (update.base and update.base ~= last)
  or (update.has_calls and redis.call('PEXPIREAT', own_calls, lease_end) == 0) then
  return cjson.encode({ rejected = true, sequence = last })
end

-- Forget what has expired, a bounded amount at a time.
redis.call('ZREMRANGEBYSCORE', members, '-inf', now)
for _, id in ipairs(redis.call('ZRANGEBYSCORE', expiries, '-inf', now, 'LIMIT', 0, 500)) do
  local booking = read_booking(id)
  for _, key in ipairs(booking and reserved_keys(booking) or {}) do redis.call('ZREM', key, id) end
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
    booking.left, booking.expires = booking.expires - now, nil
    news[id] = booking
    if booking.ended then table.insert(newly_ended, booking) end
  end
end

local changed = not update.base or update.gone or update.calls
if not update.base then redis.call('DEL', own_calls) end

-- calls:ID has NAME for the first release, @ADDRESS even with no calls, the address
-- behind each =NAME that is written, and a lone @ to say that addresses are given.
for _, f in ipairs(update.gone or {}) do
  redis.call('HDEL', own_calls, f.fleet, '=' .. f.fleet)
  if f.address then redis.call('HDEL', own_calls, '@' .. f.address) end
end
for _, f in ipairs(update.calls or {}) do
  if f.calls > 0 then redis.call('HSET', own_calls, f.fleet, f.calls) else redis.call('HDEL', own_calls, f.fleet) end
  if f.address then redis.call('HSET', own_calls, '@', 0, '@' .. f.address, f.calls) end
  if f.written then redis.call('HSET', own_calls, '=' .. f.fleet, f.address) end
end
for id, stated in pairs(update.bookings or {}) do book(id, stated) end

redis.call('ZADD', members, lease_end, update.member)
local everyone = redis.call('ZRANGE', members, 0, -1)

local function is_ours(address) return redis.call('HGET', own_calls, '@' .. address) end

local function calls_on(f, member)
  local function field(name) return redis.call('HGET', calls_key(member), name) end
  if not f.address or not field('@') then return field(f.fleet) or 0 end
  local calls = field('@' .. f.address)
  local theirs = not calls and f.written and field('=' .. f.fleet)
  return calls or theirs and not is_ours(theirs) and field('@' .. theirs) or 0
end

local function is_on(f, booking)
  if not f.address or not booking.address then return booking.fleet == f.fleet end
  if is_ours(booking.address) then return booking.address == f.address end
  return f.written and booking.written and booking.fleet == f.fleet
end

-- It counts records, not members of an index, which may have outlived theirs.
local function reserved_on(f)
  local count, seen = 0, {}
  for _, key in ipairs(reserved_keys(f)) do
    for _, id in ipairs(redis.call('ZRANGE', key, 0, -1)) do
      local booking = read_booking(id)
      if not booking or booking.ended or booking.expires <= now then
        redis.call('ZREM', key, id)
      elseif not seen[id] and is_on(f, booking) then
        count, seen[id] = count + 1, true
      end
    end
  end
  for _, booking in ipairs(newly_ended) do
    if is_on(f, booking) then count = count + 1 end
  end
  return count
end

local function fits(request)
  local calls = 0
  for _, id in ipairs(everyone) do calls = calls + calls_on(request, id) end
  if request.cap and calls >= request.cap then return false end
  return not request.room or calls + reserved_on(request) < request.room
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
    if request.address then redis.call('HINCRBY', own_calls, '@' .. request.address, 1) end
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
      -- Redis serves nobody else meanwhile, so the ingress sorts the fields out.
      local fields = revision ~= update.revisions[id] and redis.call('HGETALL', calls_key(id)) or {}
      reply.peers[id] = { revision = revision, fields = fields[1] and fields }
    end
  end
end
return cjson.encode(reply)
