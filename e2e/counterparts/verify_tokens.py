"""Reads {"secret", "tokens"} as JSON, and prints whether PyJWT accepts each token."""

import json
import sys

import jwt


def accepts(token: str, secret: str) -> bool:
    try:
        jwt.decode(token, secret, algorithms=["HS256"], options={"verify_aud": False})
    except jwt.PyJWTError:
        return False
    return True


given = json.load(sys.stdin)
json.dump([accepts(token, given["secret"]) for token in given["tokens"]], sys.stdout)
