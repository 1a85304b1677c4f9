# One table of answers for the compiled core, the core in Yaegi, Envoy, Traefik and nginx.
# It runs against policy.yaml; e2e/gateways/table_test.go describes the fields.
#
# A token is HS256 from the issuer "shop", issued two minutes ago, unless it says otherwise.
# $id is unique to the case, $NAME is one of its tokens, $now-50 is a Unix time, $millis one in milliseconds, and $f1 is that byte.

# Records

- name: a revoked token is rejected, and the user's other token is not
  tokens: {a: {}, b: {}}
  steps:
    - {token: a, want: allow, sees: {X-User-Id: "user:$id"}}
    - revoke: {kind: token, token: $a}
    - {token: a, want: token_revoked, reply: {WWW-Authenticate: 'Bearer error="invalid_token", error_description="token_revoked"'}}
    - {token: b, want: allow}

- name: a token is revoked by its id
  tokens: {a: {claims: {jti: $id}}}
  steps:
    - revoke: {kind: token, value: $id, issuer: shop}
    - {token: a, want: token_revoked}

- name: a token without an id is revoked
  tokens: {a: {claims: {jti: null, n: 1}}, b: {claims: {jti: null, n: 2}}}
  steps:
    - revoke: {kind: token, token: $a}
    - {token: a, want: token_revoked}
    - {token: b, want: allow}

- name: a jti that repeats does not tie the next login to a revoked token
  tokens:
    first: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, jti: $id}}
    next: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, jti: $id, iat: $now-60}}
  steps:
    - revoke: {kind: token, token: $first}
    - {token: first, want: token_revoked}
    - {token: next, want: allow}

- name: no other spelling of a revoked token passes
  tokens:
    a: {alg: ES256, claims: {jti: null}}
    mirrored: {copy: a, twist: mirror_s}
    spare_bits: {copy: a, twist: spare_bits}
  steps:
    - {token: mirrored, want: allow}
    - revoke: {kind: token, token: $a}
    - {token: mirrored, want: token_revoked}
    - {token: spare_bits, want: malformed}
    - {headers: ["Authorization: Bearer $a=="], want: token_revoked}
    - {headers: ["Authorization: Bearer $a="], want: malformed}
    - {headers: ["Authorization: bEaReR   $a"], want: token_revoked}

- name: a revoked token stays revoked within the leeway after exp
  tokens: {a: {claims: {exp: $now-10}}}
  steps:
    - {token: a, want: allow}
    - revoke: {kind: token, token: $a}
    - {token: a, want: token_revoked}

- name: a session's tokens are rejected, later ones too
  tokens: {a: {claims: {sid: $id}}, other: {}}
  steps:
    - revoke: {kind: session, value: $id, issuer: shop}
    - mint: {refreshed: {claims: {sid: $id, iat: $now+5}}}
    - {token: a, want: session_revoked}
    - {token: refreshed, want: session_revoked}
    - {token: other, want: allow}

- name: a cut-off never falls
  tokens: {a: {claims: {iat: $now-150}}, later: {claims: {iat: $now-99}}, same_second: {claims: {iat: $now-100}}}
  steps:
    - revoke: {kind: user, value: $id, issuer: shop, before: $now-100}
    - revoke: {kind: user, value: $id, issuer: shop, before: $now-200}
    - {token: a, want: user_revoked}
    - {token: same_second, want: user_revoked}
    - {token: later, want: allow}

- name: a token that one user holds for another ends with either of them
  tokens:
    by_banned: {claims: {sub: "c$id", act: {sub: "user:a$id"}}}
    by_cut_off: {claims: {sub: "c$id", act: {sub: "b$id"}}}
    later: {claims: {sub: "c$id", act: {sub: "b$id"}, iat: $now-50}}
    own: {claims: {sub: "c$id"}}
  steps:
    - {token: [by_banned, by_cut_off], want: allow, sees: {X-User-Id: "c$id"}}
    - revoke: {kind: ban, value: "a$id", issuer: shop}
    - revoke: {kind: user, value: "b$id", issuer: shop, before: $now-100}
    - revoke: {kind: version, value: "b$id", issuer: shop, version: 9}
    - {token: by_banned, want: banned}
    - {token: by_cut_off, want: user_revoked}
    - {token: [later, own], want: allow}

- name: issuers that share a key have their own users
  tokens:
    buyer: {alg: ES256, claims: {iss: "https://market.example.com", sub: $id, prv: A}}
    seller: {alg: ES256, claims: {iss: "https://market.example.com", sub: $id, prv: B}}
    both: {alg: ES256, claims: {iss: "https://market.example.com", sub: $id, prv: [B, A]}}
    neither: {alg: ES256, claims: {iss: "https://market.example.com", sub: $id}}
  steps:
    - {token: [buyer, seller], want: allow}
    - revoke: {kind: ban, value: $id, issuer: buyers}
    - {token: buyer, want: banned}
    - {token: seller, want: allow}
    - {token: [both, neither], want: wrong_issuer}

- name: a token without iat is dated by another claim, or by its lifetime
  tokens:
    old: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null, type: access, exp: $now+3500}}
    new: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null, type: access, exp: $now+3501}}
    old_refresh: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null, type: refresh, exp: $now+86300}}
    new_refresh: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null, type: refresh, exp: $now+86301}}
    old_login: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null, type: access, origIat: $now-100}}
    new_login: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null, origIat: $now-99}}
    other_type: {alg: ES256, claims: {iss: "https://undated.example.com", sub: $id, iat: null}}
  steps:
    - {token: [old, old_refresh, old_login, other_type], want: allow}
    - revoke: {kind: user, value: $id, issuer: undated, before: $now-100}
    - {token: [old, old_refresh, old_login], want: user_revoked}
    - {token: [new, new_refresh, new_login], want: allow}
    - {token: other_type, want: missing_issued_at}

- name: a login straight after a password change works
  tokens: {old: {claims: {iat: $clock}}}
  steps:
    - revoke: {kind: user, value: $id, issuer: shop, reason: password_change}
    - mint: {new: {claims: {iat: $clock}}}
    - {token: old, want: user_revoked}
    - {token: new, want: allow}

- name: a user is the same with and without the prefix
  tokens: {a: {claims: {sub: "user:$id-a"}}, b: {claims: {sub: "user:$id-b"}}, bare: {claims: {sub: $id-b}}}
  steps:
    - revoke: {kind: ban, value: $id-a, issuer: shop}
    - revoke: {kind: ban, value: "user:$id-b", issuer: shop}
    - {token: a, want: banned}
    - {token: b, want: banned}
    - {token: bare, want: banned}

- name: versions below the floor are rejected, as numbers or as strings
  tokens:
    old: {claims: {token_version: 2}}
    old_text: {claims: {token_version: "2"}}
    none: {}
    nonsense: {claims: {token_version: latest}}
    current: {claims: {token_version: 3}}
    higher_text: {claims: {token_version: "10"}}
  steps:
    - {token: none, want: allow}
    - revoke: {kind: version, value: $id, version: 3, issuer: shop}
    - revoke: {kind: version, value: $id, version: 1, issuer: shop}
    - {token: old, want: old_version}
    - {token: old_text, want: old_version}
    - {token: none, want: old_version}
    - {token: nonsense, want: old_version}
    - {token: current, want: allow}
    - {token: higher_text, want: allow}

- name: a ban rejects later logins until it is lifted
  tokens: {later: {claims: {iat: $now+10}}}
  steps:
    - revoke: {kind: ban, value: $id, issuer: shop}
    - {token: later, want: banned}
    - lift: true
    - {token: later, want: allow}
    - revoke: {kind: ban, value: $id, issuer: shop}
    - {token: later, want: banned}

- name: a ban ends at its time
  tokens: {a: {}}
  steps:
    - revoke: {kind: ban, value: $id, issuer: shop, until: $clock+3}
    - {token: a, want: banned}
    - {token: a, want: allow, eventually: true}

- name: a lower floor can follow a lifted one
  tokens: {a: {claims: {token_version: 5}}, b: {claims: {token_version: 1}}}
  steps:
    - revoke: {kind: version, value: $id, version: 500, issuer: shop}
    - lift: true
    - revoke: {kind: version, value: $id, version: 5, issuer: shop}
    - {token: a, want: allow}
    - {token: b, want: old_version}

- name: a claim's value is revoked wherever it stands
  tokens:
    plain: {claims: {tenant: $id}}
    listed: {claims: {tenant: [other, $id]}}
    nested: {claims: {realm: {roles: [$id]}}}
    scoped: {claims: {scope: read $id}}
    other: {claims: {tenant: other}}
    later: {claims: {tenant: $id, iat: $now}}
  steps:
    - {token: plain, want: allow}
    - revoke: {kind: claim, claim: tenant, value: $id, issuer: shop, before: $now-5}
    - revoke: {kind: claim, claim: realm.roles, value: $id, issuer: shop, before: $now-5}
    - revoke: {kind: claim, claim: scope, value: $id, issuer: shop, before: $now-5}
    - {token: plain, want: claim_revoked}
    - {token: listed, want: claim_revoked}
    - {token: nested, want: claim_revoked}
    - {token: scoped, want: claim_revoked}
    - {token: other, want: allow}
    - {token: later, want: allow}

- name: an issuer's tokens are revoked, and no other's
  tokens:
    a: {alg: RS256, claims: {iss: "https://doomed.example.com"}}
    undated: {alg: RS256, claims: {iss: "https://doomed.example.com", iat: null}}
    later: {alg: RS256, claims: {iss: "https://doomed.example.com", iat: $now}}
    other: {}
  steps:
    - {token: undated, want: allow}
    - revoke: {kind: issuer, issuer: doomed, before: $now-5}
    - {token: a, want: issuer_revoked}
    - {token: undated, want: missing_issued_at}
    - {token: later, want: allow}
    - {token: other, want: allow}

- name: a record binds only its own issuer
  tokens: {a: {claims: {sub: $id}}}
  steps:
    - revoke: {kind: ban, value: $id, issuer: staff}
    - {token: a, want: allow}

- name: a revoked token is not admitted after a restart
  tokens: {a: {}, b: {}}
  steps:
    - revoke: {kind: token, token: $a}
    - restart: server
    - {token: a, want: [token_revoked, unavailable]}
    - {token: b, want: allow, eventually: true}
    - restart: gateways
    - {token: a, want: [token_revoked, unavailable]}
    - {token: b, want: allow, eventually: true}
    - {token: a, want: token_revoked}

# Claims

- name: numeric ids are text, and keep every digit
  tokens:
    number: {claims: {sub: 42}}
    text: {claims: {sub: "42"}}
    large: {claims: {sub: 9007199254740993}}
    neighbour: {claims: {sub: 9007199254740992}}
  steps:
    - {token: large, want: allow, sees: {X-User-Id: "9007199254740993"}}
    - revoke: {kind: ban, value: "42", issuer: shop}
    - revoke: {kind: ban, value: 9007199254740993, issuer: shop}
    - {token: number, want: banned}
    - {token: text, want: banned}
    - {token: large, want: banned}
    - {token: neighbour, want: allow}

- name: claims can be nested and named by URL
  tokens:
    old: {key: legacy, claims: {iss: null, "https://example.com/account": {id: $id}, meta: {version: 1}}}
    new: {key: legacy, claims: {iss: "http://any/login", "https://example.com/account": {id: $id}, meta: {version: 2}}}
  steps:
    - revoke: {kind: version, value: $id, version: 2, issuer: legacy}
    - {token: old, want: old_version}
    - {token: new, want: allow}

- name: the audience is a string or an array
  tokens: {listed: {claims: {aud: [web, api]}}, wrong: {claims: {aud: web}}, absent: {claims: {aud: null}}}
  steps:
    - {token: listed, want: allow}
    - {token: wrong, want: wrong_audience}
    - {token: absent, want: wrong_audience}

- name: times are checked, with the leeway
  tokens:
    expired: {claims: {exp: $now-31}}
    zero: {claims: {exp: 0}}
    endless: {claims: {exp: null}}
    early: {claims: {nbf: $now+300}}
    nearly: {claims: {nbf: $now+20}}
    future: {claims: {iat: $now+300}}
    ancient: {claims: {iat: $now-700000}}
    undated: {claims: {iat: null}}
    wordy: {claims: {exp: tomorrow}}
  steps:
    - {token: expired, want: expired}
    - {token: zero, want: expired}
    - {token: endless, want: allow}
    - {token: early, want: not_yet_valid}
    - {token: nearly, want: allow}
    - {token: future, want: not_yet_valid}
    - {token: ancient, want: too_old}
    - {token: undated, want: missing_issued_at}
    - {token: wordy, want: malformed}

- name: a user that no record could name is refused
  tokens: {a: {claims: {sub: [a, b]}}}
  steps: [{token: a, want: malformed}]

# Signatures and keys

- name: every algorithm verifies
  tokens:
    {hs384: {alg: HS384}, hs512: {alg: HS512}, rs256: {alg: RS256}, rs384: {alg: RS384}, rs512: {alg: RS512},
     ps256: {alg: PS256}, ps384: {alg: PS384}, ps512: {alg: PS512}, es256: {alg: ES256}, es384: {alg: ES384},
     es512: {alg: ES512}, eddsa: {alg: EdDSA}, rotated: {key: old}}
  steps:
    - {token: [hs384, hs512, rs256, rs384, rs512, ps256, ps384, ps512, es256, es384, es512, eddsa, rotated], want: allow}

- name: forgeries are rejected
  tokens:
    stranger: {key: stranger}
    unsigned: {alg: none}
    confused: {key: public_pem}
    genuine: {alg: RS256}
    altered: {copy: genuine, twist: alter_payload}
    critical: {header: {crit: [exp]}}
    oversized: {twist: oversize}
  steps:
    - {token: [stranger, unsigned, confused, altered], want: bad_signature}
    - {token: critical, want: malformed}
    - {token: oversized, want: token_too_large}
    - {headers: ["Authorization: Bearer not-a-token"], want: malformed}

- name: a token cannot borrow another issuer's key
  tokens: {a: {claims: {iss: "https://staff.example.com"}}, unknown: {alg: RS256, claims: {iss: "https://evil.example.com"}}}
  steps: [{token: [a, unknown], want: bad_signature}]

- name: logout and security-event tokens are not access tokens
  tokens:
    typed: {header: {typ: logout+jwt}}
    event: {header: {typ: application/secevent+JWT}}
    untyped: {claims: {events: {"http://schemas.openid.net/event/backchannel-logout": {}}}}
  steps: [{token: [typed, event, untyped], want: wrong_type}]

- name: one token passes again and again
  tokens: {a: {alg: RS256}}
  steps: [{token: a, times: 100, want: allow}]

- name: a new key works at once, and unknown key ids cause few fetches
  tokens:
    first: {provider: rotating, key: first}
    second: {provider: rotating, key: second}
    unknown: {provider: rotating, key: third}
  steps:
    - {token: first, want: allow}
    - provider: {name: rotating, publish: [first, second]}
    - {token: second, want: allow}
    - {token: unknown, times: 20, want: bad_signature}
    - provider: {name: rotating, at_most_fetches: 3}

- name: known keys outlast their endpoint, and a withdrawn key stops working
  tokens: {a: {provider: flaky, key: first}, b: {provider: flaky, key: first}}
  steps:
    - {token: a, want: allow}
    - provider: {name: flaky, down: true}
    - {token: [a, b], want: allow}
    - provider: {name: flaky, publish: [second]}
    - {token: a, want: bad_signature, eventually: true}

# Where tokens are found

- name: a token is found in each place
  tokens: {a: {}}
  steps:
    - {want: missing, reply: {WWW-Authenticate: 'Bearer realm="api"'}}
    - {headers: ["X-Auth-Token: $a"], want: allow}
    - {headers: ["Cookie: theme=dark; session=$a"], want: allow}
    - {headers: ['Cookie: session="Bearer $a"'], want: allow}
    - {path: "/orders?x=1&access_token=$a", want: allow}
    - {headers: ["Cookie: session="], want: missing}
    - {headers: ["Authorization: Basic dXNlcjpwYXNz"], want: missing}

- name: a good token does not cover for a revoked one
  tokens: {good: {}, bad: {}}
  steps:
    - revoke: {kind: token, token: $bad}
    - {token: good, headers: ["Cookie: session=$bad"], want: token_revoked}
    - {token: bad, headers: ["Cookie: session=$good"], want: token_revoked}
    - {token: good, path: "/orders?access%5Ftoken=$bad", want: token_revoked}
    - path:
        - /catalog/?access_token[]=$bad
        - /catalog/?[access_token]=$bad
        - /catalog/?access[token=$bad
        - /catalog/?+access_token=$bad
        - /catalog/?access_token%00x=$bad
      want: token_revoked
    - {headers: ["Cookie: session=$good; session=$bad"], want: token_revoked}
    - {headers: ["Cookie: session=$good", "Cookie: session=$bad"], want: token_revoked}
    - {headers: ["Cookie: session=$good; SESSION=$bad"], want: token_revoked}
    - {headers: ["Cookie: session=$good; a=b session=$bad"], want: token_revoked}
    - {headers: ["Cookie: session=$good", "Authorization: JWT $bad"], want: token_revoked}
    - {headers: ["Cookie: session=$good; old_session=$bad"], want: allow}
    - {token: good, headers: ["Authorization: Bearer $bad"], want: refused}
    - {token: bad, headers: ["Authorization: Bearer $good"], want: refused}
    - {token: good, headers: ["X_Auth_Token: $bad"], want: [allow, forbidden_header], never_sees: $bad}

- name: an optional route takes no token, but not a bad one
  tokens: {a: {}, revoked: {}}
  steps:
    - revoke: {kind: token, token: $revoked}
    - {path: /catalog/shoes, want: allow, sees: {X-User-Id: null}}
    - {path: /catalog/shoes, token: a, want: allow, sees: {X-User-Id: "user:$id"}}
    - {path: /catalog/shoes, token: revoked, want: token_revoked}
    - {path: /healthz, token: revoked, want: allow, sees: {X-User-Id: null}}

- name: a byte that is not UTF-8 changes no verdict
  tokens: {a: {}, revoked: {}}
  steps:
    - revoke: {kind: token, token: $revoked}
    - {token: a, headers: ["X-Name: Espa$f1", "Cookie: name=Espa$f1"], want: allow}
    - {token: revoked, headers: ["X-Name: Espa$f1"], want: token_revoked}
    - {headers: ["Authorization: Bearer $a$f1"], want: malformed}

# Identity headers

- name: the upstream never sees an identity that the client sent
  tokens: {a: {}, clerk: {claims: {role: clerk}}}
  steps:
    - {token: [a, clerk], headers: ["X-Role: forged", "X-Rescind-Replaces: X-Role"], path: "/orders?replaces=X-Role", want: [allow, forbidden_header], never_sees: forged}
    - {token: a, headers: ["X-User-Id: forged", "x-user-id: forged"], want: allow, sees: {X-User-Id: "user:$id"}, never_sees: forged}
    - {token: a, headers: ["X-User-Email: forged", "X-Rescind-Stale: forged"], want: allow, never_sees: forged}
    - {path: /catalog/shoes, headers: ["X-User-Id: forged"], want: allow, never_sees: forged}
    - {path: /healthz, headers: ["X-USER-ID: forged"], want: allow, never_sees: forged}
    # ForwardAuth cannot remove a name that it does not list, so there the request is refused.
    - {token: a, headers: ["X_User_Id: forged"], want: [allow, forbidden_header], never_sees: forged}
    - {path: /healthz, headers: ["x.user-id: forged"], want: [allow, forbidden_header], never_sees: forged}

- name: the client cannot have its identity dropped as a hop-by-hop header
  tokens: {a: {}}
  steps:
    - {token: a, headers: ["Connection: X-User-Id"], want: allow, sees: {X-User-Id: "user:$id"}}

- name: forwarded claims are one safe header each
  tokens:
    hostile: {claims: {sub: "a\r\nX-Admin: yes", email: "zoë 100%@example.com "}}
    plain: {claims: {sub: "auth0|a b,c", email: [a@example.com, "b,c"]}}
  steps:
    - {token: hostile, want: allow, sees: {X-User-Id: "a%0D%0AX-Admin: yes", X-User-Email: "zo%C3%AB 100%25@example.com%20", X-Admin: null}}
    - {token: plain, want: allow, sees: {X-User-Id: "auth0|a b,c", X-User-Email: "a@example.com,b%2Cc"}}

# Routes

- name: a path that could be read two ways earns no exemption
  steps:
    - path:
        - /catalog/../admin
        - /catalog/%2e%2e/admin
        - /catalog%2F..%2Fadmin
        - /catalog/..%2Fadmin
        - /catalog/%252e%252e/admin
        - /catalog/..;/admin
        - /catalog/..%5Cadmin
        - /catalog/%00
        - /admin;x
        - /healthz;x
        - /site/private;x
        - /site//private
        - /site/./private
      want: refused
    - {path: [/site/PRIVATE, /site/private/, /site/%70rivate, /catalogue, /CATALOG/shoes], want: missing}
    - {path: [/site/about, /site/.well-known/x, /catalog/red%20shoes, /catalog/caf%C3%A9], want: allow}

- name: a route matches whatever the query, the port and the host's case
  steps:
    - {path: "/healthz?next=1", want: allow}
    - {path: /status, host: "STATUS.Example.com:8443", want: allow}
    - {path: /status, host: eu.status.example.com, want: allow}
    - {path: /status, host: status.example.com, method: HEAD, want: allow}
    - {path: /status, host: status.example.com, method: POST, want: missing}
    - {path: /status, host: notstatus.example.com, want: missing}

- name: a route accepts only the issuers that it names
  tokens: {shop: {}, staff: {alg: RS256, claims: {iss: "https://staff.example.com"}}}
  steps:
    - {path: /staff/payroll, token: staff, want: allow}
    - {path: [/staff/payroll, /STAFF/payroll, /staff, /staff;x/payroll], token: shop, want: wrong_issuer}
    - {path: [/x/../staff/payroll, /staff%2Fpayroll], token: shop, want: refused}

- name: the client cannot choose the request that is judged
  steps:
    - headers: ["X-Forwarded-Uri: /healthz", "X-Forwarded-Method: GET", "X-Forwarded-Host: status.example.com"]
      path: [/admin, /status, /]
      want: refused
    - {headers: ["X-Original-URI: /healthz", "X-Original-Method: GET"], path: [/admin, /], want: refused}

- name: a preflight passes, and a bare OPTIONS does not
  steps:
    - {method: OPTIONS, headers: ["Origin: https://app.example.com", "Access-Control-Request-Method: POST"], want: allow}
    - {method: OPTIONS, want: missing}
    - {method: OPTIONS, headers: ["Origin: https://app.example.com"], want: missing}
    - {headers: ["Origin: https://app.example.com", "Access-Control-Request-Method: POST"], want: missing}

- name: a listed origin can read a rejection
  steps:
    - headers: ["Origin: https://app.example.com"]
      want: missing
      reply: {Access-Control-Allow-Origin: "https://app.example.com", Access-Control-Allow-Credentials: "true"}
    - {headers: ["Origin: https://evil.example.com"], want: missing, reply: {Access-Control-Allow-Origin: null}}

# Streams

- name: events arrive one by one, and a WebSocket opens
  tokens: {a: {}}
  steps:
    - {token: a, stream: events}
    - {token: a, stream: websocket}

- name: a token in two cookies is judged whole
  tokens: {a: {}, start: {copy: a, twist: signed_part}, end: {copy: a, twist: signature}, other: {}}
  steps:
    - {headers: ["Cookie: jwt_s=$end; theme=dark; jwt_hp=$start"], want: allow, sees: {X-User-Id: "user:$id"}}
    - {headers: ["Cookie: jwt_s=AAAA; theme=dark; jwt_hp=$start"], want: bad_signature}
    - {headers: ["Cookie: jwt_s=$end"], path: /catalog/, want: allow}
    - {headers: ["Cookie: jwt_hp=$start"], want: missing}
    - revoke: {kind: token, token: $a}
    - {headers: ["Cookie: jwt_s=$end; theme=dark; jwt_hp=$start"], path: [/orders, /catalog/, /old/], want: token_revoked}
    - {headers: ["Cookie: jwt.hp=$start; JWT_S=$end"], token: other, want: token_revoked}
    - {headers: ["Cookie: jwt_hp=x; jwt_hp=$start; jwt_s=$end"], path: /old/, want: token_revoked}
    - {headers: ['Cookie: jwt_s="" jwt_s="" jwt_s="" jwt_s="" jwt_s="" jwt_s="" jwt_s="" jwt_s="" jwt_s="" jwt_s=""'], token: other, want: ambiguous_token}
    - {headers: ["Cookie: jwt_hp=$a"], path: /catalog/, want: token_revoked}

- name: a token in the path is judged
  tokens: {a: {}, other: {}}
  steps:
    - {path: /sub/$a/info, want: allow, sees: {X-User-Id: "user:$id"}}
    - revoke: {kind: token, token: $a}
    - {path: /sub/$a/info, token: ["", other], want: token_revoked}
    - {path: [/sub/$a/info/, /SUB/$a/info, "/sub/$a;x/info"], token: other, want: bad_path}
    - {path: /sub/$other/info, want: allow}

# Logout

- name: logout ends the token and its session, and no other
  apart: true
  tokens: {a: {claims: {sid: $id}}, refreshed: {claims: {sid: $id}}, other: {}}
  steps:
    - {token: a, want: allow}
    - {method: POST, path: /auth/logout, token: a, want: status 204, reply: {Set-Cookie: &expired "session=; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Path=/"}}
    - {token: a, want: token_revoked, everywhere: true}
    - {token: refreshed, want: session_revoked, everywhere: true}
    - {token: other, want: allow}
    - {method: POST, path: /auth/logout, token: a, want: status 204}

- name: logout without a genuine token changes nothing
  tokens: {a: {claims: {jti: $id, sid: $id}}, forged: {key: stranger, claims: {jti: $id, sid: $id}}}
  steps:
    - {method: POST, path: "/auth/logout?next=1", host: "API.example.com:8443", want: status 204, reply: {Set-Cookie: *expired}}
    - {method: POST, path: /auth/logout, token: forged, want: status 204}
    - {method: POST, path: /auth/logout, headers: ["Authorization: Bearer junk"], want: status 204}
    - {token: a, want: allow}

- name: an expired token still ends its session
  apart: true
  tokens: {expired: {claims: {sid: $id, exp: $now-100}}, refreshed: {claims: {sid: $id}}}
  steps:
    - {method: POST, path: /auth/logout, token: expired, want: status 204}
    - {token: refreshed, want: session_revoked, everywhere: true}

- name: another site cannot log a user out by their cookie
  apart: true
  tokens: {a: {}, b: {}, c: {}}
  steps:
    - {method: POST, path: [/auth/logout, /legacy/logout, /users/me/logout-all-devices], headers: ["Cookie: session=$a", "Sec-Fetch-Site: cross-site"], want: cross_site, reply: {Set-Cookie: null}}
    - {method: POST, path: /auth/logout, headers: ["Cookie: session=$a", "Origin: https://evil.example.com"], want: cross_site}
    - {method: POST, path: /auth/logout, headers: ["Cookie: session=$a", "Origin: null"], want: cross_site}
    - {method: POST, path: "/auth/logout?access_token=x", headers: ["Cookie: session=$a", "Sec-Fetch-Site: same-site"], want: cross_site}
    - {token: a, want: allow}
    - {method: POST, path: /auth/logout, headers: ["Cookie: session=$a", "Origin: http://api.example.com"], want: status 204}
    - {method: POST, path: /auth/logout, token: b, headers: ["Sec-Fetch-Site: cross-site"], want: status 204}
    - method: POST
      path: /auth/logout
      headers: ["Cookie: session=$c", "Sec-Fetch-Site: same-site", "Origin: https://app.example.com"]
      want: status 204
      reply: {Access-Control-Allow-Origin: "https://app.example.com"}
    - {token: [a, b, c], want: token_revoked}

- name: the preflight of an action is answered
  steps:
    - method: OPTIONS
      path: /auth/logout
      headers: ["Origin: https://app.example.com", "Access-Control-Request-Method: POST", "Access-Control-Request-Headers: authorization"]
      want: status 204
      reply: {Access-Control-Allow-Origin: "https://app.example.com", Access-Control-Allow-Headers: authorization}

- name: a forwarded logout lets one request through
  apart: true
  tokens: {a: {}}
  steps:
    - {method: POST, path: /legacy/logout, token: a, headers: ["X-User-Id: forged"], want: allow, sees: {X-User-Id: "user:$id", Authorization: Bearer $a}}
    - {token: a, want: token_revoked, everywhere: true}
    # A gateway that cannot relay the 204 answers 401.
    - {method: POST, path: /legacy/logout, token: a, want: [status 204, status 401, token_revoked]}

- name: every spelling of a logout's path revokes
  apart: true
  tokens: {suffix: {}, slash: {}, capitals: {}, parameter: {}, other: {}}
  steps:
    - {method: POST, path: /legacy/logout.json, token: suffix, want: allow}
    - {method: POST, path: /legacy/logout/, token: slash, want: allow}
    - {method: POST, path: /Legacy/LOGOUT, token: capitals, want: allow}
    - {method: POST, path: "/legacy/logout;jsessionid=1", token: parameter, want: allow}
    - {token: [suffix, slash, capitals, parameter], want: token_revoked}
    - {method: POST, path: [/legacy/logouts, /legacy/logout/help], token: other, want: allow}
    - {token: other, want: allow}

- name: another spelling of a forwarded logout does not reach the application without a token
  steps:
    - {method: POST, path: [/legacy/logout.json, "/legacy/logout;/admin"], want: [status 204, status 401, missing]}

- name: a forwarded logout with an expired token, or with none, reaches the application without an identity
  apart: true
  tokens: {expired: {claims: {sid: $id, exp: $now-100}}, refreshed: {claims: {sid: $id}}, forged: {key: stranger}}
  steps:
    - {method: POST, path: /legacy/logout, token: [expired, ""], headers: ["X-User-Id: forged"], want: allow, never_sees: forged}
    - {token: refreshed, want: session_revoked, everywhere: true}
    - {method: POST, path: /legacy/logout, token: [expired, forged], want: [status 204, refused]}

- name: logout of all devices needs step-up, and a login straight after it works
  apart: true
  tokens:
    phone: {}
    laptop: {claims: {iat: $clock, high_assurance: true}}
    stranger: {claims: {sub: other-$id}}
  steps:
    - {method: POST, path: /users/me/logout-all-devices, want: missing}
    - {method: POST, path: /users/me/logout-all-devices, token: phone, want: step_up_required, body: {error: step_up_required, requires_otp: "true"}}
    - {token: phone, want: allow}
    - {method: POST, path: /users/me/logout-all-devices, token: laptop, want: status 200, body: {ok: "true"}, reply: {Set-Cookie: *expired}}
    - mint: {again: {claims: {iat: $clock}}}
    - {token: [again, stranger], want: allow}
    - {token: [phone, laptop], want: user_revoked, everywhere: true}
    - {method: POST, path: /users/me/logout-all-devices, token: laptop, want: user_revoked}
    - {path: /auth/status, token: again, want: status 200, body: {user: $id, revoked_reason: user_initiated_logout_all, stepped_up: "false"}}

- name: logout of all devices covers a token from a clock that is ahead
  apart: true
  tokens: {a: {claims: {iat: $now+20, high_assurance: true}}, next: {claims: {iat: $now+21}}}
  steps:
    - {method: POST, path: /users/me/logout-all-devices, token: a, want: status 200}
    - {token: a, want: user_revoked}
    - {token: next, want: allow}

- name: any route can require step-up
  tokens:
    assured: {claims: {high_assurance: true}}
    otp: {claims: {amr: [pwd, otp], auth_time: $now-200}}
    level: {claims: {acr: "http://schemas.openid.net/pape/policies/2007/06/multi-factor", auth_time: $now-200}}
    supabase: {claims: {amr: [{method: password, timestamp: $now-9000}, {method: totp, timestamp: $now-10}]}}
    unassured: {claims: {high_assurance: false}}
    long_ago: {claims: {amr: [otp], auth_time: $now-400}}
    refreshed: {claims: {amr: [otp], iat: $now}}
    password: {claims: {amr: [pwd], auth_time: $now}}
    old_factor: {claims: {amr: [{method: totp, timestamp: $now-9000}, {method: password, timestamp: $now}]}}
    phone: {claims: {amr: [{method: mfa/phone, timestamp: $now-10}]}}
    webauthn: {claims: {amr: [{method: mfa/webauthn, timestamp: $now-10}]}}
    mailed_code: {claims: {amr: [{method: otp, timestamp: $now-10}]}}
    clerk: {claims: {fva: [60, 1]}}
  steps:
    - {path: /billing/card, token: [assured, otp, level, supabase, phone, webauthn, clerk], want: allow}
    - {token: password, want: allow}
    - {path: [/billing/card, /BILLING/card], token: [unassured, long_ago, refreshed, password, old_factor, mailed_code], want: step_up_required}

# Legacy services

- name: revoked_only leaves to the application all that is not revoked
  tokens:
    a: {}
    expired: {claims: {exp: $now-3600}}
    ancient: {claims: {iat: $now-999999, exp: $now-700000}}
    forged: {key: stranger}
    other_audience: {claims: {aud: billing}}
  steps:
    - {path: /old/orders, token: a, want: allow, sees: {X-User-Id: "user:$id"}}
    - {path: /old/orders, token: [expired, ancient, forged, other_audience], want: allow, sees: {X-User-Id: null}}
    - {path: [/old/orders, "/old/a%2Fb;jsessionid=1"], headers: ["X-User-Id: forged"], want: allow, never_sees: forged}
    - {path: /old/orders, headers: ["Authorization: Bearer key_live_0123", "Cookie: session=$expired"], want: allow, sees: {X-User-Id: null}}
    - {path: /old/orders, headers: ['Authorization: Digest username="a.b", uri="/old/x.y", response="0123456789abcdef0123456789abcdef"'], want: allow}
    - revoke: {kind: ban, value: $id, issuer: shop}
    - {path: /old/orders, token: [a, expired, other_audience], want: banned}
    - {path: /old/orders, token: forged, want: bad_signature}
    - {path: /old/orders, headers: ["Authorization: Bearer key_live_0123"], want: allow}

- name: revoked_only denies what may be revoked and cannot be judged
  tokens:
    too_old: {claims: {iat: $now-999999}}
    undated: {claims: {iat: null}}
    oversized: {twist: oversize}
    critical: {header: {crit: [b64]}}
  steps:
    - {path: /old/orders, token: too_old, want: too_old}
    - {path: /old/orders, token: undated, want: missing_issued_at}
    - {path: /old/orders, token: oversized, want: token_too_large}
    - {path: /old/orders, token: critical, want: malformed}

- name: no wrapping of a revoked token gets past revoked_only or optional
  tokens:
    a: {claims: {jti: null}}
    good: {}
    spare_bits: {copy: a, twist: spare_bits}
    basic: {copy: a, twist: basic}
    session: {copy: a, twist: supabase}
  steps:
    - revoke: {kind: token, token: $a}
    - {path: [/old/x, /catalog/x, /orders], headers: ["Authorization: Basic $basic"], want: token_revoked}
    - {path: [/old/x, /catalog/x], headers: ["Cookie: sb-x-auth-token=$session"], want: token_revoked}
    - {path: [/old/x, /catalog/x], headers: ["Sec-WebSocket-Protocol: bearer, $a"], want: token_revoked}
    - {path: /old/x, token: spare_bits, want: token_revoked}
    - {path: /old/x, headers: ["Authorization: Bearer$a!!!!"], want: token_revoked}
    - {path: [/old/x, /catalog/x], token: good, headers: ["Cookie: session.0=$session"], want: token_revoked}
    - {path: [/old/x, /catalog/x], headers: ['Cookie: session={"v":1,"t":"$a"}'], want: refused}
    - {path: [/old/x, /catalog/x], headers: ['Cookie: SESSION={"v":1,"t":"$a"}'], want: refused}
    - {path: [/old/x, /catalog/x], headers: ['Cookie: session="x;$a"'], want: refused}
    - {path: [/old/x, /catalog/x], headers: ['Cookie: sb-x-auth-token={"access_token":"$good","access_token2":"$a"}'], want: token_revoked}

- name: no header hides a revoked token from revoked_only
  tokens:
    a: {header: {"0": 0}}
    basic: {copy: a, twist: basic}
    good: {header: {"0": 0}}
  steps:
    - revoke: {kind: token, token: $a}
    - {path: /old/x, token: a, want: token_revoked}
    - {path: /old/x, headers: ["Authorization: Basic $basic"], want: token_revoked}
    - {path: /old/x, token: good, want: allow, sees: {X-User-Id: "user:$id"}}

- name: a token is found where clients put it
  tokens:
    a: {}
    id_token: {claims: {aud: web}}
    expired: {claims: {exp: $now-3600}}
    basic: {copy: a, twist: basic}
    session: {copy: a, twist: supabase}
    chunks: {copy: a, twist: supabase_chunks}
  steps:
    - {headers: ["Authorization: Basic $basic"], want: allow, sees: {X-User-Id: "user:$id"}}
    - {headers: ["Cookie: sb-x-auth-token=$session"], want: allow, sees: {X-User-Id: "user:$id"}}
    - {headers: ["Cookie: a=b; $chunks"], want: allow, sees: {X-User-Id: "user:$id"}}
    - {headers: ['Cookie: sb-x-auth-token={"id_token":"$id_token","access_token":"$a"}'], want: allow}
    - {headers: ["Sec-WebSocket-Protocol: bearer, $a"], want: allow, sees: {X-User-Id: "user:$id"}}
    - {headers: ["Sec-WebSocket-Protocol: chat, bearer.$a"], want: allow}
    - {path: [/orders, /catalog/x], headers: ["Sec-WebSocket-Protocol: bearer, $expired"], want: expired}
    - {path: /catalog/x, headers: ["Sec-WebSocket-Protocol: chat, graphql-ws"], want: allow}
    - revoke: {kind: token, token: $a}
    - {path: [/orders, /catalog/x], headers: ["Cookie: a=b; $chunks"], want: token_revoked}

- name: a name in braces stands for one segment
  steps:
    - {path: [/projects/7/badge, "/projects/caf%C3%A9/badge"], want: allow}
    - {path: [/projects/7/8/badge, /projects/badge, /projects/7/badge/x, /projects/7%2F8/badge, /projects/7/BADGE], want: missing}

- name: an odd path is harmless if every reading falls under one prefix
  tokens: {staff: {claims: {role: staff}}, other: {}}
  steps:
    - {path: /api/v4/projects/a%2Fb, token: staff, want: allow}
    - {path: /api/v4/projects/a%2Fb, token: other, want: wrong_claims}
    - {path: [/api%2Fv4/projects, /api/v4/..%2F..%2Fx], token: staff, want: refused}
    - {path: /site/a%2Fb, want: allow}
    - {path: ["/site/private;a/b", /site/private%2F, /site/%25252e%25252e/x], want: refused}

- name: a missing scope is a 403
  tokens:
    both: {claims: {scope: "orders:write email orders:read"}}
    listed: {claims: {scp: ["orders:read", "orders:write"]}}
    one: {claims: {scope: "orders:read orders:writer"}}
  steps:
    - {path: /scoped/1, token: [both, listed], want: allow}
    - {token: one, want: allow}
    - path: [/scoped/1, /SCOPED/1]
      token: one
      want: insufficient_scope
      status: 403
      reply: {WWW-Authenticate: 'Bearer error="insufficient_scope", scope="orders:read orders:write"'}
    - {path: /scoped/1, want: missing}

- name: one issuer has several iss
  tokens: {v2: {}, v1: {claims: {iss: "https://sts.example.com/"}}}
  steps:
    - {token: [v1, v2], want: allow}
    - revoke: {kind: ban, value: $id, issuer: "https://sts.example.com/"}
    - {token: [v1, v2], want: banned}

- name: tokens pass as issuers really make them
  tokens:
    large: {twist: groups}
    ed25519: {alg: EdDSA, header: {alg: Ed25519}}
    millis: {claims: {iat: $millis-120000, exp: $millis+3600000}}
    past: {claims: {exp: $millis-3600000}}
    never: {claims: {exp: 999999999999}}
  steps:
    - {token: [large, ed25519, millis, never], want: allow}
    - {token: past, want: expired}
    - revoke: {kind: user, value: $id, issuer: shop}
    - {token: [large, ed25519, millis], want: user_revoked}

- name: a token that is signed with its padding has one record
  tokens:
    padded: {claims: {jti: null}, twist: padded}
    bare_signature: {copy: padded, twist: unpad_signature}
    bare: {copy: padded, twist: unpad}
  steps:
    - {token: [padded, bare_signature], want: allow}
    - {headers: ["Cookie: session=$padded"], want: allow}
    - revoke: {kind: token, token: $padded}
    - {path: [/orders, /old/x], token: [padded, bare_signature], want: token_revoked}
    - {token: bare, want: bad_signature}

- name: a token that is bound to a key is judged like others
  tokens: {a: {claims: {cnf: {jkt: thumbprint}}}}
  steps:
    - {headers: ["Authorization: DPoP $a"], want: allow, sees: {X-User-Id: "user:$id"}}
    - revoke: {kind: token, token: $a}
    - {headers: ["Authorization: DPoP $a"], want: token_revoked, reply: {WWW-Authenticate: 'DPoP error="invalid_token", error_description="token_revoked"'}}

- name: a denial has the form that its client understands
  tokens: {a: {}}
  steps:
    - revoke: {kind: token, token: $a}
    - method: POST
      token: a
      headers: ["Content-Type: application/grpc-web+proto", "Content-Length: 0", "Origin: https://app.example.com"]
      want: [status 200, status 401, token_revoked]
      reply:
        Grpc-Status: "16"
        Grpc-Message: '{"error":"invalid_token","reason":"token_revoked"}'
        Access-Control-Expose-Headers: WWW-Authenticate, Retry-After, X-Rescind-Unconfirmed, X-Rescind-Provider, Grpc-Status, Grpc-Message
    - {path: /soap/x, token: a, except: nginx, want: status 401, text: "<fault code='401'>token_revoked</fault>", reply: {Content-Type: text/xml}}
