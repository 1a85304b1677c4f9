package rig

import (
	"crypto/elliptic"
	"encoding/base64"
	"math/big"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/rescind/rescind/internal/lab"
)

// Twist spells or wraps a token in another way.
func Twist(token, how string) string {
	encoding := base64.RawURLEncoding
	parts := strings.Split(token, ".")
	switch how {
	case "mirror_s": // (r, n−s) is as valid as (r, s).
		signature := lab.Must(encoding.DecodeString(parts[2]))
		s := new(big.Int).SetBytes(signature[32:])
		s.Sub(elliptic.P256().Params().N, s).FillBytes(signature[32:])
		parts[2] = encoding.EncodeToString(signature)
	case "spare_bits": // A lenient decoder ignores the low bits of the last character.
		last := len(parts[2]) - 1
		parts[2] = parts[2][:last] + string(parts[2][last]+1)
	case "alter_payload":
		payload := strings.Replace(string(lab.Must(encoding.DecodeString(parts[1]))), "user:", "root:", 1)
		parts[1] = encoding.EncodeToString([]byte(payload))
	case "padded": // As AWS's load balancer signs.
		for i, part := range parts[:2] {
			text := lab.Must(encoding.DecodeString(part))
			parts[i] = base64.URLEncoding.EncodeToString(append(text, "   "[:(4-len(text)%3)%3]...))
		}
		parts[2] = base64.URLEncoding.EncodeToString(lab.Must(jwt.SigningMethodHS256.Sign(parts[0]+"."+parts[1], lab.Secrets["shop"])))
	case "unpad_signature":
		return strings.TrimRight(token, "=")
	case "unpad":
		return strings.ReplaceAll(token, "=", "")
	case "signed_part":
		return parts[0] + "." + parts[1]
	case "signature":
		return parts[2]
	case "basic":
		return base64.StdEncoding.EncodeToString([]byte("me:" + token))
	case "supabase":
		return "base64-" + encoding.EncodeToString([]byte(`{"access_token":"`+token+`","expires_in":3600}`))
	case "supabase_chunks":
		value := Twist(token, "supabase")
		return "sb-x-auth-token.0=" + value[:101] + "; sb-x-auth-token.1=" + value[101:]
	default:
		panic("unknown twist " + how)
	}
	return strings.Join(parts, ".")
}
