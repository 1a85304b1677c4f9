package revocation

import (
	"errors"
	"strings"
)

// Page is part of a list in the list's own form, so that to load it is little more than a copy.
type Page struct {
	Buckets    []Bucket `json:"buckets,omitempty"`
	NextExpiry int64    `json:"next_expiry"`
}

// Bucket is one of a page's. Those that are empty are left out.
type Bucket struct {
	Index int    `json:"i"`
	Short []byte `json:"s,omitempty"`
	Long  []byte `json:"l,omitempty"`
}

// Page returns about limit entries, and where the next page starts. The first starts at 0, and
// after the last, next is 0 again. Every list has the same starting points.
func (l *List) Page(from, limit int) (page *Page, next int) {
	page = &Page{NextExpiry: Forever}
	for next = from; next >= 0 && next < BucketCount; next++ {
		if limit <= 0 {
			return page, next
		}
		l.mu.RLock()
		short, long := l.short[next], l.long[next]
		l.mu.RUnlock()
		if short != "" || long != "" {
			page.add(next, short, long)
			limit -= len(short)/shortSize + len(long)/longSize
		}
	}
	return page, 0
}

func (p *Page) add(index int, short, long string) {
	p.Buckets = append(p.Buckets, Bucket{Index: index, Short: []byte(short), Long: []byte(long)})
	_, nextShort := unexpired(short, shortSize, 0)
	_, nextLong := unexpired(long, longSize, 0)
	for _, expiry := range []int64{nextShort, nextLong} {
		if expiry < p.NextExpiry {
			p.NextExpiry = expiry
		}
	}
}

// Entries unpacks the page, which must come from List.Page.
func (p *Page) Entries() []Entry {
	var entries []Entry
	for _, b := range p.Buckets {
		entries = appendOthers(entries, b.Index, string(b.Short), shortSize, "")
		entries = appendOthers(entries, b.Index, string(b.Long), longSize, "")
	}
	return entries
}

// Load merges a page into the list, and returns the buckets that may have changed. After an error,
// part of it may have been merged.
func (l *List) Load(page *Page) ([]int, error) {
	var changed []int
	l.writing.Lock()
	defer l.writing.Unlock()
	l.expiresBy(page.NextExpiry)
	for _, b := range page.Buckets {
		if b.Index < 0 || b.Index >= BucketCount || len(b.Short)%shortSize != 0 || len(b.Long)%longSize != 0 {
			return changed, errors.New("the snapshot's entries are cut short")
		}
		switch {
		case l.short[b.Index] == "" && l.long[b.Index] == "":
			replace(l, b.Index, string(b.Short), string(b.Long))
		case l.short[b.Index] != string(b.Short) || l.long[b.Index] != string(b.Long):
			l.loadOver(b.Index, string(b.Short), string(b.Long))
		default:
			continue
		}
		changed = append(changed, b.Index)
	}
	return changed, nil
}

// loadOver unpacks only those of the list's entries that the page does not have as they are.
func (l *List) loadOver(index int, short, long string) {
	own := appendOthers(nil, index, l.short[index], shortSize, short)
	l.mergeInto(index, short, long, appendOthers(own, index, l.long[index], longSize, long))
}

// appendOthers unpacks the entries that are not among the known ones.
func appendOthers(entries []Entry, index int, packed string, size int, known string) []Entry {
	for at := 0; at < len(packed) && packed != known; at += size {
		if !strings.Contains(known, packed[at:at+size]) {
			entries = append(entries, unpack(index, packed[at:at+size]))
		}
	}
	return entries
}
