# Values for Traefik's Helm chart. Apply traefik.yaml too, or no pod becomes ready.

experimental:
  abortOnPluginFailure: true
  localPlugins:
    rescind:
      moduleName: github.com/rescind/rescind
      # An inlinePlugin cannot have folders, so an init container writes the plugin to a volume.
      type: localPath
      volumeName: rescind-plugin
      subPath: plugins-local
      mountPath: /plugins-local

deployment:
  replicas: 2
  # The chart's own /ping succeeds while the plugin is still loading its list.
  readinessPath: /rescind/ready
  additionalVolumes:
    - {name: rescind-plugin, emptyDir: {}}
  initContainers:
    - name: rescind-plugin
      image: registry.example.com/rescind:latest   # The servers' image.
      args: [plugin, --dir, /volume]
      volumeMounts: [{name: rescind-plugin, mountPath: /volume}]
