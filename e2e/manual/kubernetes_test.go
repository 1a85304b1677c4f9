package manual

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rescind/rescind/e2e/rig"
	"github.com/rescind/rescind/e2e/site"
	"github.com/rescind/rescind/internal/lab"
	"github.com/rescind/rescind/internal/lab/operator"
)

// dig follows a path of keys, and takes the first item of each list on the way.
func dig(tree any, path string) any {
	for name := range strings.SplitSeq(path, "/") {
		mapping, _ := tree.(map[string]any)
		tree = mapping[name]
		if items, isList := tree.([]any); isList && len(items) > 0 {
			tree = items[0]
		}
	}
	return tree
}

// No cluster runs here. This starts the server that the manifests describe, and holds them to it and to each other.
func TestKubernetesExamples(t *testing.T) {
	t.Parallel()
	byKind := map[string]any{}
	for _, path := range lab.Must(filepath.Glob("../../config/examples/kubernetes/*.yaml")) {
		for _, document := range rig.Documents(t, lab.ReadFile(t, path)) {
			// Later ones of a kind go by their names, and the chart's values have neither.
			kind, _ := dig(document, "kind").(string)
			if byKind[kind] != nil {
				kind += " " + dig(document, "metadata/name").(string)
			}
			byKind[cmp.Or(kind, "values")] = document
		}
	}
	at := func(path string) string {
		found := dig(byKind, path)
		if found == nil {
			t.Fatalf("there is no %s", path)
		}
		return fmt.Sprint(found)
	}

	const pod, container, provider = "Deployment/spec/template/", "Deployment/spec/template/spec/containers/", "IstioOperator/spec/meshConfig/extensionProviders/"
	host := at("Service/metadata/name") + ".default.svc.cluster.local"
	for path, want := range map[string]string{
		"Service/spec/selector/app":                                             at(pod + "metadata/labels/app"),
		"Deployment/spec/selector/matchLabels/app":                              at(pod + "metadata/labels/app"),
		"NetworkPolicy/spec/podSelector/matchLabels/app":                        at(pod + "metadata/labels/app"),
		pod + "spec/volumes/configMap/name":                                     at("ConfigMap/metadata/name"),
		container + "ports/containerPort":                                       fmt.Sprint(site.GRPCPort),
		"Service/spec/ports/targetPort":                                         at(container + "ports/name"),
		"SecurityPolicy/spec/extAuth/grpc/backendRefs/name":                     at("Service/metadata/name"),
		"SecurityPolicy/spec/extAuth/grpc/backendRefs/port":                     at("Service/spec/ports/port"),
		"SecurityPolicy/spec/extAuth/failOpen":                                  "false",
		provider + "envoyExtAuthzGrpc/service":                                  host,
		provider + "envoyExtAuthzGrpc/port":                                     at("Service/spec/ports/port"),
		provider + "envoyExtAuthzGrpc/failOpen":                                 "false",
		"AuthorizationPolicy/spec/provider/name":                                at(provider + "name"),
		"IngressRoute/spec/routes/middlewares/name":                             at("Middleware/metadata/name"),
		"Middleware/spec/plugin/rescind/servers":                                fmt.Sprintf("http://%s:%d", host, site.APIPort),
		"DestinationRule/spec/host":                                             host,
		"PodDisruptionBudget/spec/selector/matchLabels/app":                     at(pod + "metadata/labels/app"),
		"Ingress app-actions/spec/rules/http/paths/backend/service/port/number": fmt.Sprint(site.HTTPPort),
		"Middleware rescind-ready/spec/plugin/rescind/servers":                  at("Middleware/spec/plugin/rescind/servers"),
		"Middleware rescind-ready/spec/plugin/rescind/key":                      at("Middleware/spec/plugin/rescind/key"),
		"IngressRoute rescind-ready/spec/routes/match":                          "Path(`" + at("values/deployment/readinessPath") + "`)",
		"values/experimental/localPlugins/rescind/moduleName":                   site.Module,
		"values/experimental/localPlugins/rescind/volumeName":                   at("values/deployment/initContainers/volumeMounts/name"),
		"values/deployment/initContainers/image":                                at(container + "image"),
		"Middleware/spec/plugin/rescind/key":                                    "urn:k8s:secret:rescind:gateway-key",
	} {
		if got := at(path); got != want {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	}

	s, issuer := rig.NewServer(t, "config/examples/rescind.yaml"), lab.Unique()
	policy := at("ConfigMap/data/rescind.yaml")
	lab.Check(t, rig.FitsSchema(t, policy))
	s.Write("rescind.yaml", strings.NewReplacer("/secrets/", "", "https://id.example.com", lab.ProviderURL()+"/"+issuer).Replace(s.Localise(policy)))
	s.Write("redis-url", lab.StartRedis(t).URL())
	s.Write("admin-key", lab.AdminKey)
	s.Write("gateway-key", lab.GatewayKey)
	s.Start()
	for _, probe := range []string{"livenessProbe", "readinessProbe"} {
		lab.Check(t, s.Call("GET", at(container+probe+"/httpGet/path"), nil, new(any)))
	}
	for range 2 {
		s.MustRun(at("values/deployment/initContainers/args"), "--dir", "volume")
	}
	s.Read(filepath.Join("volume", at("values/experimental/localPlugins/rescind/subPath"), "src", site.Module, ".traefik.yml"))
	gateways, token := s.Front(rig.Envoy, rig.Compiled), lab.TokenSpec{Provider: issuer, Key: "first"}.Sign()
	rig.ExpectSoon(t, gateways, "/orders", token, "allow")
	s.Revoke(operator.ByToken(token))
	rig.Expect(t, gateways, token, "token_revoked")
}
