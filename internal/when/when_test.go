package when

import (
	"strings"
	"testing"
	"time"
)

func TestExact(t *testing.T) {
	want := time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	for _, text := range []string{
		"2030-01-31T12:00:00Z", "2030-01-31T12:00:00+0000", "2030-01-31T13:00:00.000+0100", "2030-01-31 12:00:00+00",
		"2030-01-31 07:00:00 -0500", "2030-01-31 12:00:00 UTC", "2030-01-31T12:00Z", "1896091200", "1896091200000",
		"Thu, 31 Jan 2030 12:00:00 GMT", "Thu Jan 31 12:00:00 UTC 2030",
	} {
		if got, err := Exact(text); err != nil || !got.Equal(want) {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"46000": "far in the past", "46000.5": "far in the past", "20261201": "far in the past", "202612011200": "far in the past",
		"20300131120000": "write 2030-01-31T12:00:00Z", "2030-01-31": "write 2030-01-31T00:00:00Z", "2030-01-31 12:00": "write 2030-01-31T12:00:00Z",
		"2030-01-31 12:00:00 EST": "must be a time", "NaN": "must be a time", "7d": "must be a time",
	} {
		if _, err := Exact(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestTyped(t *testing.T) {
	now := time.Date(2030, 1, 10, 12, 0, 0, 0, time.FixedZone("", 3600))
	read := func(text string, direction Direction) string {
		got, err := Typed(text, now, direction)
		if err != nil {
			return err.Error()
		}
		return got.UTC().Format("2006-01-02 15:04")
	}
	for text, want := range map[string]string{
		"now": "2030-01-10 11:00", " NOW ": "2030-01-10 11:00", "1h ago": "2030-01-10 10:00", "an hour ago": "2030-01-10 10:00", "-90m": "2030-01-10 09:30",
		"7d": "2030-01-17 11:00", "in 2 weeks": "2030-01-24 11:00", "1d12h": "2030-01-11 23:00", "1.5 hours": "2030-01-10 12:30", "1 day, 2 hrs": "2030-01-11 13:00",
		"3 months": "2030-04-10 11:00", "1 year from now": "2031-01-10 11:00", "yesterday": "2030-01-08 23:00", "tomorrow": "2030-01-10 23:00",
		"2026-12-01": "2026-11-30 23:00", "2026/12/1 9:30": "2026-12-01 08:30", "1 Dec 2026": "2026-11-30 23:00", "December 1, 2026 14:00": "2026-12-01 13:00",
		"2026-12-01T14:00Z": "2026-12-01 14:00",
		"01/02/2030":        "can be mixed up", "1M": "minutes or months", "7": "far in the past", "7 fortnights": "a duration", "999999999d": "a duration", "soon": "must be a time",
	} {
		if got := read(text, Future); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
	if got := read("2h", Past) + ", " + read("in 2h", Past); got != "2030-01-10 09:00, 2030-01-10 13:00" {
		t.Error(got)
	}
}
