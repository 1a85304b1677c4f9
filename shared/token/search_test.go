package token

import (
	"encoding/base64"
	"math/rand"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/rescind/rescind/shared/internal/mint"
)

const searchedClaims = `{"sub":"alice","roles":[{"a":1},{"ab":2},{"abc":3}]}`

func encode(text string) string {
	return base64.StdEncoding.EncodeToString([]byte(text))
}

func wrappingsOf(raw string) []string {
	return []string{
		raw, "chat, bearer." + raw, "eyJxxxx" + raw, "JWT" + raw, "s%3A" + strings.ReplaceAll(raw, ".", "%252E") + "%2Emac", `"` + strings.ReplaceAll(raw, ".", `\056`) + `"`,
		`{"t":"` + strings.ReplaceAll(raw, "e", `\u0065`) + `"}`, raw[:9] + "Bearer " + raw[9:], raw + "====", "Basic " + encode("me:"+raw),
		"Basic " + strings.ReplaceAll(encode("me:"+raw), "X", "X!"), "k8s.io." + encode(`{"a":"`+encode(raw)+`"}`),
		`{"a":"` + strings.TrimRight(encode(raw), "=") + `","b":"eHl6"}`, encode("\x01\x02\xf3" + raw + "\xf0"), encode(raw[:30] + "\u2003" + raw[30:]),
	}
}

func TestSearchSeesThroughWrappings(t *testing.T) {
	raw := mint.Token(searchedClaims)
	for _, text := range wrappingsOf(raw) {
		if found, complete := Search(text); len(found) != 1 || found[0] != raw || !complete {
			t.Errorf("%s: got %q", text, found)
		}
	}
}

func inUTF16(text string) string {
	return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"
}

func TestSearchFindsATokenWhateverItsHeaderAndPayloadBeginWith(t *testing.T) {
	const usual = `{"alg":"HS256"}`
	tokens := []string{mint.Sign(usual, " \n"+searchedClaims, mint.Secret), mint.Sign(usual, inUTF16(searchedClaims), mint.Secret)}
	for _, header := range []string{
		`{"0":0,"alg":"HS256"}`, `{"":0,"alg":"HS256"}`, `{"é":0,"alg":"HS256"}`, `{ "alg":"HS256"}`, "{\n\t\"alg\":\"HS256\"}", `{"\u0061lg":"HS256"}`,
		`{"jwk":{"a":1},"x":{"b":2},"alg":"HS256"}`, " " + usual, "\r\n\t    " + usual, "\ufeff" + usual, inUTF16(usual),
	} {
		tokens = append(tokens, mint.Sign(header, searchedClaims, mint.Secret))
	}
	for _, raw := range tokens {
		for _, text := range append(wrappingsOf(raw), "ICAg"+raw) { // That prefix is three spaces.
			if found, _ := Search(text); !slices.Contains(found, raw) {
				t.Errorf("%s in %s: got %q", raw, text, found)
			}
		}
	}
}

func TestSearchFindsNothingInOpaqueValues(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	texts := []string{strings.Repeat("eyJ", 1000) + ".e30.", strings.Repeat("key_live_0123456789 ", 50), strings.Repeat("1.5,", 2000)}
	for _, size := range []int{30, 3000, 24000} {
		data := make([]byte, size)
		random.Read(data)
		secret := encode(string(data))
		texts = append(texts, secret, url.QueryEscape(secret+"--"+secret[:24]), "s:"+secret+".a."+secret[:40], encode(`{"iv":"","value":"`+secret+`"}`))
	}
	for _, text := range texts {
		if found, complete := Search(text); found != nil || !complete {
			t.Errorf("%.40s: got %.40q, %v", text, found, complete)
		}
	}
}

func TestSearchGivesUpOnTooMuch(t *testing.T) {
	for _, text := range []string{strings.Repeat(mint.Token(`{}`)+" ", maxStarts+1), strings.Repeat(" ", maxSearched+1), strings.Repeat("V", maxSearched)} {
		if _, complete := Search(text); complete {
			t.Errorf("it did not give up on %.20q", text)
		}
	}
}
