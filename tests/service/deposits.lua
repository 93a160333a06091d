-- For wrk, with one thread: deposits with distinct ids, over 100 accounts. It prints the body of
-- each 201, any answer other than that or a 503, and at the end wrk's own counts.

wrk.headers["Content-Type"] = "application/json"
local sent = 0

function request()
    sent = sent + 1
    local path = string.format("/accounts/account-%d/deposits/%d", sent % 100, sent)
    return wrk.format("PUT", path, nil, string.format('{"amount": %d}', sent))
end

function response(status, _, body)
    if status == 201 then
        print("acknowledged " .. body)
    elseif status ~= 503 then
        print("unexpected " .. status .. " " .. body)
    end
end

function done(summary)
    print("succeeded " .. summary.requests - summary.errors.status)
    print("refused " .. summary.errors.status)
end
