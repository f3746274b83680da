-- Decides a batch of requests for the bucket at KEYS[1]. bucket.rs explains the arithmetic, and
-- script.rs the argument and the reply. docs/fleet.md describes the stored value.
--
-- n tokens come in d microseconds, and a span of time is q + r/n microseconds. While the rate stays
-- the same there are only sums and comparisons of whole numbers below 2^53, so doubles are exact.

local batch = ARGV[1]
local deadline, n, d, burst_q, burst_r, resets, version, version_after_1, next_run =
  struct.unpack('<dddddBBB', batch)
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
-- The requests of a late call may have fallen back already, so it must spend nothing.
if now > deadline then return struct.pack('<d', now) end

local key = KEYS[1]
if resets == 1 then redis.call('PEXPIRE', key, '0') end

local q, r = 0, 0 -- The debt.
local full_in = 0
local must_write = false
local found_version = 0

local stored = redis.call('GET', key)
if stored then
  local head, full_at, rest, old_n, old_d, written_at
  if #stored == 44 then
    head, full_at, rest, old_n, old_d, written_at = struct.unpack('<c4ddddd', stored)
  else
    head = stored:sub(1, 4)
  end
  if head == 'aqs\2' then
    found_version = 2
  elseif head == 'aqs\1' then
    found_version, version = 1, version_after_1
    full_at, written_at = nil, 0
    if #stored == 36 then full_at, rest, old_n, old_d = struct.unpack('<dddd', stored, 5) end
  elseif #head == 4 and head:sub(1, 3) == 'aqs' then
    return redis.error_reply('AQSFORMAT the bucket has format version ' .. head:byte(4) ..
      ', and this release reads only versions 1 and 2')
  else
    return redis.error_reply('AQSFORMAT the key holds a value that is not a bucket')
  end
  -- A NaN fails every comparison.
  if not (full_at and written_at >= 0 and full_at >= written_at and full_at < 2 ^ 53
      and rest >= 0 and rest < old_n and old_n >= 1 and old_n < 2 ^ 53
      and old_d >= 1 and old_d <= 2 ^ 64
      and full_at % 1 + rest % 1 + old_n % 1 + old_d % 1 + written_at % 1 == 0) then
    return redis.error_reply('AQSFORMAT the bucket is damaged')
  end

  if written_at > now then
    -- The clock has gone back. Go on from the debt that was written, on the new clock.
    full_at, must_write = full_at - (written_at - now), true
  end

  if full_at >= now then
    q, r, full_in = full_at - now, rest, full_at - now + 1
    if old_n ~= n or old_d ~= d then
      -- Another rate wrote the bucket. Keep the tokens that are owed, and not the time. The last
      -- factor outweighs what rounding can take off, and 2^52 is more than any request accepts.
      local stretch = (d / n) / (old_d / old_n)
      local debt = math.min((q + r / old_n) * stretch * (1 + 2 ^ -49), 2 ^ 52)
      q = math.floor(debt)
      r = math.ceil((debt - q) * n)
      if r >= n then q, r = q + 1, 0 end
      -- A faster rate takes over even if it is refused, or it would wait at the slower one. A
      -- slower rate does not, or it could stretch the debt of one second over days.
      must_write = must_write or stretch < 1
    end
  end
end

local found_q, found_r = q, r
while next_run <= #batch do
  local count, cost_q, cost_r, longest_wait
  count, cost_q, cost_r, longest_wait, next_run = struct.unpack('<dddd', batch, next_run)
  local most_q = burst_q + longest_wait
  for _ = 1, count do
    local after_q, after_r = q + cost_q, r + cost_r
    if after_r >= n then after_q, after_r = after_q + 1, after_r - n end
    if after_q > most_q or (after_q == most_q and after_r > burst_r) then break end
    q, r, must_write = after_q, after_r, true
  end
end

if must_write then
  full_in = q + 1
  -- Left to itself, the server may write a large number with an exponent. %d is much quicker than
  -- %.0f, but may hold only 32 bits.
  local ttl = math.ceil(full_in / 1000) + 1000
  ttl = string.format(ttl < 2 ^ 31 and '%d' or '%.0f', ttl)
  local value
  if version == 2 then
    value = struct.pack('<c4ddddd', 'aqs\2', now + q, r, n, d, now)
  else
    value = struct.pack('<c4dddd', 'aqs\1', now + q, r, n, d)
  end
  if redis.pcall('SET', key, value, 'PX', ttl).err then
    -- A full server refuses SET only as a script's first write. Replacing a bucket takes no more
    -- memory, so write something else first. Any other error comes again, and ends the script.
    if stored then redis.pcall('PEXPIRE', key, ttl) end
    redis.call('SET', key, value, 'PX', ttl)
  end
end
-- One string costs the server and the client less than an array.
return struct.pack('<ddddd', now, found_q, found_r, full_in, found_version)
