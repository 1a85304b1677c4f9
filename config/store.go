package config

import (
	"cmp"
	"crypto/tls"
	"net"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Store says where records are kept.
type Store struct {
	// Path is the data folder. With Redis, it holds only generated API keys.
	Path string
	// Redis is nil for the embedded store.
	Redis *Redis
}

// Redis says how to reach Redis, and how to use it.
type Redis struct {
	// Addresses are those of one server, of a cluster's nodes, or of sentinels.
	Addresses          []string
	Database           int
	Username, Password string

	TLS                         bool
	Authorities                 string // PEM, as are the next two.
	Certificate, CertificateKey string
	ServerName                  string

	SentinelMaster                     string
	SentinelUsername, SentinelPassword string

	Prefix       string
	StreamLength int
	WaitReplicas int
	WaitTimeout  time.Duration
}

// WithCredentialsOf returns r with the settings that a running server can change taken from another.
func (r Redis) WithCredentialsOf(other Redis) Redis {
	r.Username, r.Password, r.SentinelUsername, r.SentinelPassword = other.Username, other.Password, other.SentinelUsername, other.SentinelPassword
	r.Authorities, r.Certificate, r.CertificateKey = other.Authorities, other.Certificate, other.CertificateKey
	return r
}

func (s Store) withoutCredentials() Store {
	if s.Redis != nil {
		s.Redis = new(s.Redis.WithCredentialsOf(Redis{}))
	}
	return s
}

var prefixPattern = regexp.MustCompile(`^[\w.:/-]+$`)

func readStore(v value) Store {
	f := v.Fields()
	defer f.Done()
	s := Store{Path: filepath.Join(v.Folder(), "data")}
	if path := f.Get("path"); path.Present() {
		s.Path = path.FilePath()
	}

	r := readRedis(f)
	r.Prefix = "rescind:"
	if prefix := f.Get("prefix"); prefix.Present() {
		r.Prefix = prefix.Matching(prefixPattern, "a prefix of letters, digits and . : / _ -")
	}
	r.StreamLength = f.Get("stream_length").IntWithin(100_000, 100, 10_000_000)
	r.WaitReplicas = f.Get("wait_replicas").IntWithin(0, 0, 100)
	if timeout := f.Get("wait_timeout").DurationWithin(time.Second, time.Millisecond, 3*time.Second); r.WaitReplicas > 0 {
		r.WaitTimeout = timeout
	}

	if f.Get("url").Present() || f.Get("url_file").Present() {
		s.Redis = r
	} else if len(f.Names) > 1 || (len(f.Names) == 1 && !f.Get("path").Present()) {
		// Falling back on the embedded store would quietly split a fleet.
		f.Get("url").Fail("is missing, and the store's other settings are for Redis")
	}
	return s
}

// readRedis reads how to connect.
func readRedis(f *fields) *Redis {
	r := &Redis{}
	urls := secretsOf(f, "url")
	hasAllURLs := !slices.ContainsFunc(urls, secret.Failed)
	for i, s := range urls {
		wasTLS := r.TLS
		if r.addURL(s); i > 0 && r.TLS != wasTLS && hasAllURLs {
			s.Fail("mixes redis:// and rediss://")
		}
	}
	r.Username = f.Get("username").TextOr(r.Username)
	r.Password = cmp.Or(secretOf(f, "password").text, r.Password)

	sentinel := f.Get("sentinel").Fields()
	if master := sentinel.Get("master"); master.Present() || (sentinel.Of.Present() && r.SentinelMaster == "" && hasAllURLs) {
		r.SentinelMaster = master.Text()
	}
	r.SentinelUsername, r.SentinelPassword = sentinel.Get("username").TextOr(""), secretOf(sentinel, "password").text
	sentinel.Done()

	secure := f.Get("tls").Fields()
	r.Authorities, r.ServerName = readAuthorities(secure.Get("ca_file")), secure.Get("server_name").TextOr("")
	if certificate, key := secure.Get("cert_file"), secure.Get("key_file"); certificate.Present() || key.Present() {
		r.Certificate, r.CertificateKey = certificate.FileText(), key.FileText()
		if _, err := tls.X509KeyPair([]byte(r.Certificate), []byte(r.CertificateKey)); err != nil && !certificate.Failed() && !key.Failed() {
			secure.Of.Fail("%v", err)
		}
	}
	if secure.Done(); secure.Of.Present() && !r.TLS && hasAllURLs {
		secure.Of.Fail("has no effect unless the url starts with rediss://")
	}
	return r
}

// addURL does not use rueidis's parser, which ignores misspelt parameters and quotes
// passwords in its errors.
func (r *Redis) addURL(s secret) {
	u, err := url.Parse(s.text)
	if err != nil || u.Hostname() == "" || u.Fragment != "" || !redisScheme.MatchString(u.Scheme) {
		s.Fail("is not a URL such as redis://127.0.0.1:6379; give a password with special characters as password")
		return
	}
	r.TLS = u.Scheme == "rediss" || u.Scheme == "valkeys"
	r.Addresses = append(r.Addresses, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "6379")))
	if u.User != nil {
		r.Username = u.User.Username()
		r.Password, _ = u.User.Password()
	}
	if database := strings.Trim(u.Path, "/"); database != "" {
		if r.Database, err = strconv.Atoi(database); err != nil || r.Database < 0 {
			s.Fail("must have a database number as its path, or no path")
		}
	}
	for name, values := range u.Query() {
		switch name {
		case "addr":
			r.Addresses = append(r.Addresses, values...)
		case "master_set":
			r.SentinelMaster = values[0]
		default:
			s.Fail("takes only the parameters addr and master_set")
		}
	}
}

var redisScheme = regexp.MustCompile(`^(redis|valkey)s?$`)
