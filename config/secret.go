package config

import "github.com/rescind/rescind/internal/yamlfile"

// A secret is text from the policy or from a file, with the setting that gave it.
type secret struct {
	value
	text string
}

// secretsOf reads a setting and its _file twin. Each may be a list.
func secretsOf(f *fields, name string) []secret {
	inline := yamlfile.Each(f.Get(name), func(v value) secret { return secret{v, v.AsSecret().Text()} })
	return append(inline, yamlfile.Each(f.Get(name+"_file"), func(v value) secret { return secret{v, v.FileText()} })...)
}

// secretOf reads a setting or its _file twin, of which at most one may be given.
func secretOf(f *fields, name string) secret {
	all := secretsOf(f, name)
	if len(all) == 0 {
		return secret{value: f.Get(name)}
	}
	if len(all) > 1 {
		all[1].Fail("give one %s or one %s_file, not more", name, name)
	}
	return all[0]
}
