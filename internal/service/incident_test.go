package service_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/audit"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/local"
	"github.com/rescind/rescind/internal/service"
)

func TestAWriteSaysWhatItHitAndOtherwiseWhyNot(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	for _, user := range []string{"77", "77", "78", "79"} {
		s.Expect(lab.Mint(claims{"sub": user, "sid": nil, "email": "User" + user + "@example.com"}), "allow")
	}
	for _, test := range []struct {
		request claims
		want    string
	}{
		{claims{"kind": "BAN", "value": "77 ", "until": "7d"}, `2  ["7d" is taken as`},
		{claims{"kind": "ban", "value": "user78@EXAMPLE.com", "by": "email"}, "1  [No provider can look the user up, so this goes by the claim email."},
		{claims{"kind": "ban", "value": "alice@example.com"}, "0 No token in use was hit. This issuer's user ids look like numbers, and this value is an address. To revoke by address, add --by email."},
		{claims{"kind": "ban", "value": "80"}, "0 No token in use was hit. They may be away"},
		{claims{"kind": "ban", "value": "79 ", "exact": true}, "and this value does not"},
		{claims{"kind": "sid", "value": "s1"}, "no session id in sid"},
		{claims{"kind": "claim", "claim": "tennant", "value": "a", "before": "1h ago"}, `no claim named "tennant"`},
		{claims{"kind": "user", "value": "`79`", "before": "1h ago"}, "Those in use may all be later than the cut-off."},
		{claims{"kind": "version", "value": "79", "version": 2}, "1  [] No token seen lately has a version in token_version"},
	} {
		receipt := s.Revoke(test.request)
		if got := fmt.Sprint(receipt.Matched, " ", receipt.Hint, " ", receipt.Notes, " ", receipt.Warning); !strings.Contains(got, test.want) {
			t.Errorf("%v: got %s, want %s", test.request, got, test.want)
		}
		var page audit.Page
		lab.Check(t, s.Call("GET", "/v1/audit?event=revoked&limit=1", nil, &page))
		if e := page.Events[0]; e.Write != receipt.Write || *e.Matched != receipt.Matched || e.Kept != nil {
			t.Errorf("%v: the event is %+v", test.request, e)
		}
	}
	s.Expect(lab.Mint(claims{"sub": "1", "email": "USER78@example.com", "iat": time.Now().Unix()}), "banned")
	s.Expect(lab.Mint(claims{"sub": "1", "email": "user1@example.com"}), "allow")
}

func TestTheLoginAfterARevokedTokenWithoutAnIDGetsAnother(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	lab.NextSecond(t)
	now := claims{"sub": "mia", "jti": nil, "sid": nil, "iat": time.Now().Unix(), "exp": time.Now().Unix() + 60}
	old := lab.Mint(now)
	s.Revoke(claims{"kind": "token", "token": old})
	now["iat"] = time.Now().Unix()
	s.Expect(old, "token_revoked")
	s.Expect(lab.Mint(now), "allow")
}

func undo(s *local.Server, write string) (all service.Undone) {
	s.T.Helper()
	for more := true; more; more = all.Next != "" {
		var part service.Undone
		lab.Check(s.T, s.Call("POST", "/v1/undo", service.UndoRequest{Write: write, Cursor: all.Next}, &part))
		all.Restored, all.Unchanged, all.Skipped, all.Next = all.Restored+part.Restored, all.Unchanged+part.Unchanged, append(all.Skipped, part.Skipped...), part.Next
	}
	return all
}

func TestAnUndoNeverLiftsWhatWasThereBefore(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	stolen, good := lab.Mint(claims{"iat": time.Now().Unix() - 7200}), lab.Mint(nil)
	meant := s.Revoke(claims{"kind": "issuer", "before": "1h ago", "reason": "security_incident", "metadata": claims{"ticket": 1}})
	was := s.Records()[meant.ID]

	var over atomic.Bool
	var thief sync.WaitGroup
	thief.Go(func() {
		for !over.Load() {
			s.Expect(stolen, "issuer_revoked")
		}
	})
	for range 10 {
		var mistake service.Receipt
		lab.Check(t, s.Call("POST", "/v1/revocations?wait=false", claims{"kind": "issuer"}, &mistake))
		s.Expect(good, "issuer_revoked")
		if first, again := undo(s, mistake.Write), undo(s, mistake.Write); first.Restored != 1 || again.Unchanged != 1 {
			t.Errorf("got %+v, and then %+v", first, again)
		}
		s.Expect(good, "allow")
	}
	over.Store(true)
	thief.Wait()
	is := s.Records()[meant.ID]
	if is.ExpiresAt = was.ExpiresAt; asJSON(is) != asJSON(was) {
		t.Errorf("the record was %+v, and is %+v", was, is)
	}

	var lifted service.Lifted
	lab.Check(t, s.Call("DELETE", "/v1/revocations/"+meant.ID, nil, &lifted))
	if s.Expect(stolen, "allow"); lifted.Ended.Before != was.Before {
		t.Errorf("got %+v", lifted)
	}
	undo(s, lifted.Write)
	s.Expect(stolen, "issuer_revoked")
	undo(s, meant.Write)
	s.Expect(stolen, "allow")
}

func TestAnUndoOfAnImportSkipsWhatWasWrittenSince(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	s.Revoke(claims{"kind": "ban", "value": "earlier", "until": "1h"})
	var result service.ImportResult
	for _, rows := range [][]claims{
		{{"kind": "ban", "value": "a", "until": "1h"}, {"kind": "ban", "value": "earlier"}, {"kind": "ban", "value": "later"}},
		{{"kind": "ban", "value": "a"}, {"kind": "session", "value": "s1"}},
	} {
		var entries []claims
		for _, row := range rows {
			entries = append(entries, claims{"row": row})
		}
		lab.Check(t, s.Call("POST", "/v1/import", claims{"entries": entries, "write": result.Write}, &result))
	}
	s.Revoke(claims{"kind": "ban", "value": "later", "reason": "security_incident"})
	// The import already covers this logout, which must outlast it all the same.
	s.Client.Want(s.Client.Post("/auth/logout", lab.Mint(claims{"sid": "s1"}), ""), "status 204")

	if all := undo(s, result.Write); all.Restored != 3 || len(all.Skipped) != 2 || all.Skipped[0].Value+all.Skipped[1].Value != "s1later" {
		t.Errorf("got %+v", all)
	}
	for user, want := range map[string]string{"a": "allow", "earlier": "banned", "later": "banned"} {
		s.Expect(lab.Mint(claims{"sub": user}), want)
	}
	s.Expect(lab.Mint(claims{"sid": "s1"}), "session_revoked")
	if got := lab.Send("POST", s.API.Server+"/v1/undo", lab.AdminKey, asJSON(claims{"write": audit.NewWrite()})); got.Status != 404 {
		t.Errorf("got %+v", got)
	}
}

func TestALeakedKey(t *testing.T) {
	t.Parallel()
	name := lab.Unique()
	lab.ProviderNamed(name).Publish("first", "second", "third")
	edits := []string{"issuer: https://id.example.com", "issuer: ${PROVIDER}/" + name, `secret: "${SHOP_SECRET}"`, ""}
	s := local.Start(t, edits...)
	sign := func(key string, header claims) string {
		return lab.TokenSpec{Provider: name, Key: key, Header: header}.Sign()
	}

	if _, err := s.TryRevoke(claims{"kind": "signing-key", "value": "fourth"}); err == nil || !strings.Contains(err.Error(), "no issuer has a key") {
		t.Errorf("an unknown key: %v", err)
	}
	s.Revoke(claims{"kind": "signing_key", "value": "first"})
	s.Expect(sign("first", nil), "signing_key_revoked")
	s.Expect(sign("first", claims{"kid": ""}), "signing_key_revoked")
	s.Client.Want(s.Client.Post("/auth/logout", lab.TokenSpec{Provider: name, Key: "first", Claims: claims{"sid": "victim"}}.Sign(), ""), "status 204")
	s.Expect(lab.TokenSpec{Provider: name, Key: "second", Claims: claims{"sid": "victim"}}.Sign(), "allow")

	// A reload fetches the keys.
	lab.ProviderNamed(name).Publish("first", "third")
	s.Reload(edits...)
	s.Expect(sign("second", nil), "bad_signature")
	listed := lab.Send("GET", s.API.Server+"/v1/signing-keys", lab.AdminKey, "").Body
	if !strings.Contains(listed, `"revoked":true`) || !strings.Contains(listed, `kid \"enc\": it is not for signatures`) {
		t.Error(listed)
	}
	if receipt := s.Revoke(claims{"kind": "signing-key", "value": "third"}); !strings.Contains(receipt.Warning, "no other key") {
		t.Errorf("got %+v", receipt)
	}
}

func TestRecordsAreListedNewestFirst(t *testing.T) {
	t.Parallel()
	s := local.Start(t)
	for i := range 30 {
		start := time.Now().UnixMilli()
		lab.Await(t, "another millisecond", func() bool { return time.Now().UnixMilli() > start })
		s.Revoke(claims{"kind": "ban", "value": i})
	}
	want := 29
	for page := (service.Page{Next: "9"}); page.Next != ""; {
		lab.Check(t, s.Call("GET", "/v1/revocations?newest=true&limit=4&cursor="+page.Next, nil, &page))
		for _, r := range page.Revocations {
			if r.Value != fmt.Sprint(want) || *page.Total != 30 {
				t.Fatalf("got %s of %d, want %d", r.Value, *page.Total, want)
			}
			want--
		}
	}
	if want != -1 {
		t.Errorf("%d are missing", want+1)
	}
}
