// Package when reads times: strictly as programs send them, and freely as people type them.
package when

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Errors complete a sentence that starts with the name of a field.

// zonedLayouts are RFC 3339, and the ways in which ISO 8601, databases, mail and date(1) depart from it.
var zonedLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 Z07:00",
	"2006-01-02T15:04:05 UTC", "2006-01-02T15:04Z07:00", "2006-01-02T15:04Z0700", "2006-01-02T15:04 UTC", "2006-01-02TUTC",
	"Mon,T2 Jan 2006 15:04:05 -0700", "Mon,T2 Jan 2006 15:04:05 GMT", "MonTJan _2 15:04:05 UTC 2006",
}

// Exact reads a time with a zone, Unix seconds and Unix milliseconds; as seconds, the latter would
// lie beyond the year 5000.
func Exact(text string) (time.Time, error) {
	const firstMillis, year2001, lastMillis = 1e11, 1e12, 253402300799999
	joined := strings.Replace(text, " ", "T", 1)
	for _, layout := range zonedLayouts {
		if t, err := time.Parse(layout, joined); err == nil && t.UnixMilli() > 0 {
			return t, nil
		}
	}
	t, isLocal := Local(text, time.UTC)
	if compact, err := time.Parse("20060102150405", text); err == nil {
		t, isLocal = compact, true
	}
	if isLocal {
		return time.Time{}, fmt.Errorf("needs a time of day and a zone; for UTC, write %s", t.Format(time.RFC3339))
	}
	number, err := strconv.ParseFloat(text, 64)
	if number < firstMillis {
		number = math.Round(number * 1000)
	}
	switch {
	case dayOrMonth.MatchString(text):
		return time.Time{}, errors.New("must be a time that starts with the year, such as 2030-01-31, since a day and a month can be mixed up")
	case err != nil || math.IsNaN(number) || number < 1 || number > lastMillis:
		return time.Time{}, errors.New("must be a time such as 2030-01-31T12:00:00Z, or Unix seconds")
	case number < year2001: // It is a spreadsheet's day number, a date without dashes, or a duration.
		return time.Time{}, fmt.Errorf("is %s, which as Unix time lies far in the past; write a time such as 2030-01-31T12:00:00Z", text)
	}
	return time.UnixMilli(int64(number)), nil
}

var dayOrMonth = regexp.MustCompile(`^\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b`)

// Local reads a time that has no zone. Its day and its month must be beyond doubt.
func Local(text string, zone *time.Location) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	text = strings.NewReplacer("/", "-", ",", "").Replace(dateAndTime.ReplaceAllString(text, "$1 $2"))
	for _, date := range []string{"2006-1-2", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "2-Jan-2006"} {
		for _, clock := range []string{"", " 15:04", " 15:04:05"} {
			if t, err := time.ParseInLocation(date+clock, text, zone); err == nil && t.UnixMilli() > 0 {
				return t, true
			}
		}
	}
	return time.Time{}, false
}

var dateAndTime = regexp.MustCompile(`(\d)T(\d)`)

// Direction says which way a bare duration counts from now.
type Direction int

// The directions.
const (
	Past   Direction = -1
	Future Direction = 1
)

// Typed reads all that Exact and Local do, and "now", "yesterday", "2h ago", "in 3 days" and "7d".
// A day starts at midnight in the zone of now.
func Typed(text string, now time.Time, direction Direction) (time.Time, error) {
	text = strings.Join(strings.Fields(text), " ")
	if t, ok := Local(text, now.Location()); ok {
		return t, nil
	}
	lower := strings.ToLower(text)
	if days, ok := map[string]int{"yesterday": -1, "today": 0, "tomorrow": 1}[lower]; ok {
		return time.Date(now.Year(), now.Month(), now.Day()+days, 0, 0, 0, 0, now.Location()), nil
	}
	match := relative.FindStringSubmatch(lower)
	switch {
	case lower == "now":
		return now, nil
	case match == nil:
		return Exact(text)
	case capitalM.MatchString(text):
		return time.Time{}, errors.New(`has an M, which could be minutes or months; write "min" or "months"`)
	case match[1] == "-" || strings.HasSuffix(lower, "ago"):
		direction = Past
	case match[1] != "" || strings.HasSuffix(lower, "from now"):
		direction = Future
	}
	return shifted(now, match[2], float64(direction))
}

const amountPattern = `(\d{1,9}(?:\.\d+)?|an?) ?([a-z]+)`

var (
	amount   = regexp.MustCompile(amountPattern)
	relative = regexp.MustCompile(`^(in |\+|-)?((?:` + amountPattern + `,? ?)+?)(?: ago| from now)?$`)
	capitalM = regexp.MustCompile(`\d ?M\b`)
	units    = map[string]time.Duration{
		"ms": time.Millisecond, "s": time.Second, "sec": time.Second, "second": time.Second, "m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour, "d": 24 * time.Hour, "day": 24 * time.Hour, "w": 7 * 24 * time.Hour, "week": 7 * 24 * time.Hour,
	}
	months = map[string]float64{"mo": 1, "month": 1, "y": 12, "year": 12}
)

func shifted(t time.Time, amounts string, sign float64) (time.Time, error) {
	const century = 100 * 365 * 24 * float64(time.Hour)
	for _, match := range amount.FindAllStringSubmatch(strings.TrimSuffix(amounts, " ago"), -1) {
		count, err := strconv.ParseFloat(match[1], 64)
		if err != nil {
			count = 1 // As in "an hour".
		}
		unit := match[2]
		if len(unit) > 2 {
			unit = strings.TrimSuffix(unit, "s")
		}
		switch span, whole := count*float64(units[unit]), count*months[unit]; {
		case units[unit] != 0 && span <= century:
			t = t.Add(time.Duration(sign * span))
		case months[unit] != 0 && whole == math.Trunc(whole) && whole <= 1200:
			t = t.AddDate(0, int(sign*whole), 0)
		default:
			return time.Time{}, errors.New("must be a time, or a duration of up to 100 years such as 90m, 12h or 7d")
		}
	}
	return t, nil
}
