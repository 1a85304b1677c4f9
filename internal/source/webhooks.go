package source

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rescind/rescind/internal/service"
	"github.com/rescind/rescind/shared/token"
)

const tolerance = 5 * time.Minute

// header returns a Standard Webhooks header, or Svix's name for it.
func (d *delivery) header(name string) string {
	return cmp.Or(d.Header.Get("Webhook-"+name), d.Header.Get("Svix-"+name))
}

// signedObject authenticates a delivery as Standard Webhooks does, and returns its body.
func (s *source) signedObject(d *delivery) (token.Claims, error) {
	seconds, err := strconv.ParseInt(d.header("Timestamp"), 10, 40)
	sent := time.Unix(seconds, 0)
	if err != nil || d.header("Id") == "" || time.Since(sent).Abs() > tolerance {
		return token.Claims{}, unauthentic("unauthorized", "the delivery needs an id, and a timestamp within five minutes")
	}
	var expected []string
	for _, key := range s.SigningKeys {
		// Neither call can fail on a key that is not empty.
		signer, _ := standardwebhooks.NewWebhookRaw(key)
		signature, _ := signer.Sign(d.header("Id"), sent, d.body)
		expected = append(expected, signature)
	}
	signed := slices.Concat([]byte(d.header("Id")+"."+d.header("Timestamp")+"."), d.body)

	const maxSignatures = 8
	given := strings.Fields(d.header("Signature"))
	for _, signature := range given[:min(len(given), maxSignatures)] {
		signature = strings.TrimSuffix(signature, ",") // Supabase puts one between them.
		encoded, asymmetric := strings.CutPrefix(signature, "v1a,")
		decoded, _ := base64.StdEncoding.DecodeString(encoded)
		if slices.ContainsFunc(expected, func(want string) bool { return equal(want, signature) }) ||
			(asymmetric && slices.ContainsFunc(s.PublicKeys, func(key []byte) bool { return ed25519.Verify(key, signed, decoded) })) {
			return d.object()
		}
	}
	return token.Claims{}, unauthentic("unauthorized", "no signature verifies")
}

func (s *source) readStandard(d *delivery) ([]service.Fact, error) {
	var body token.Claims
	var err error
	switch {
	case d.hasBearerSecret(s.BearerSecrets):
		body, err = d.object()
	case len(s.SigningKeys)+len(s.PublicKeys) == 0:
		err = errWrongSecret
	default:
		body, err = s.signedObject(d)
	}
	if err != nil {
		return nil, err
	}
	var facts []service.Fact
	if len(s.Events) == 0 {
		request, err := asRequest(d, body)
		if err != nil {
			return nil, err
		}
		facts = append(facts, service.Fact{Request: request})
	} else if m, mapped := s.Events[text(body, s.EventField)]; mapped {
		f := fact(m.Kind, text(body, m.Value), m.Reason)
		f.Unban, f.Claim, f.Version, f.Until = m.Unban, m.Claim, service.Text(text(body, m.Version)), service.Text(text(body, m.Until))
		facts = append(facts, f)
	}
	return s.dated(d, cmp.Or(d.header("Id"), string(d.body)), text(body, s.TimeField), facts)
}

// asRequest reads a body that is that of POST /v1/revocations, bare or as the data of the
// usual envelope.
func asRequest(d *delivery, body token.Claims) (service.Request, error) {
	data := d.body
	if _, wrapped := body.Object("data"); wrapped {
		data = []byte(body.List("data")[0])
	}
	var request struct {
		service.Request
		Timestamp json.RawMessage `json:"timestamp"`
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&request) != nil {
		return request.Request, malformed("the body is not that of a revocation; to read other events, give the source events")
	}
	return request.Request, nil
}
