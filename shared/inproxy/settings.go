// Package inproxy holds what the shells that run inside a proxy have in common: their settings, and
// the life of their followers across the proxy's reloads.
package inproxy

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/rescind/rescind/shared/textfile"
)

// Settings are those of a middleware or a filter. Everything else comes from the server's policy.
type Settings struct {
	// Servers are the URLs of API listeners, tried in turn.
	Servers []string
	// Key has the gateway role. KeyFile holds it instead, and is read for every poll.
	Key, KeyFile string
	// CAFile replaces the system's certificate authorities.
	CAFile string
	// Name is shown by "rescind gateways". The default is the shell's type and the host's name.
	Name string
}

// Check says what is wrong with the settings, if anything.
func (c *Settings) Check() error {
	_, err := c.checked("")
	return err
}

// checked is Settings that are ready to use.
type checked struct {
	servers []string
	key     string
	keyFile string
	ca      string
	name    string
	// id is the same for settings that can share a follower.
	id string
}

func (c *Settings) checked(shellType string) (*checked, error) {
	servers, err := serverURLs(c.Servers)
	if err != nil {
		return nil, err
	}
	s := &checked{servers: servers, key: strings.TrimSpace(c.Key), keyFile: c.KeyFile, name: c.Name}
	if (s.key == "") == (s.keyFile == "") {
		return nil, errors.New("set either key or keyFile, to a key with the gateway role")
	}
	if c.CAFile != "" {
		s.ca, err = textfile.Read(c.CAFile)
		if err != nil {
			return nil, fmt.Errorf("reading caFile: %w", err)
		}
		if !x509.NewCertPool().AppendCertsFromPEM([]byte(s.ca)) {
			return nil, fmt.Errorf("caFile %s holds no PEM certificate", c.CAFile)
		}
	}
	if s.name == "" {
		host, _ := os.Hostname()
		s.name = shellType + "@" + host
	}
	s.id = strings.Join([]string{strings.Join(s.servers, " "), s.key, s.keyFile, s.ca, s.name}, "\x00")
	return s, nil
}

// serverURLs also takes lists in one string, which is how labels give them.
func serverURLs(given []string) ([]string, error) {
	servers := strings.Fields(strings.ReplaceAll(strings.Join(given, " "), ",", " "))
	if len(servers) == 0 {
		return nil, errors.New("servers is empty; set it to the URL of Rescind's API, such as http://127.0.0.1:9003")
	}
	for i, server := range servers {
		u, err := url.Parse(server)
		if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" || u.User != nil || u.RawQuery != "" {
			return nil, fmt.Errorf("servers[%d] is not a URL like http://127.0.0.1:9003", i)
		}
		servers[i] = strings.TrimRight(server, "/")
	}
	return servers, nil
}

// currentKey reads the file anew, so that it can be rotated, or appear after Traefik starts.
func (s *checked) currentKey() (string, error) {
	if s.keyFile == "" {
		return s.key, nil
	}
	key, err := textfile.Read(s.keyFile)
	if err != nil {
		return "", fmt.Errorf("reading keyFile: %w", err)
	}
	return key, nil
}

func (s *checked) tlsConfig() *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if s.ca != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(s.ca))
	}
	return config
}
