apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /run/node/volume-plugins
clusterDomain: cluster.local
clusterDNS: [10.77.0.1]
resolvConf: ""
# Only the test can reach it.
authentication:
  anonymous: {enabled: true}
  webhook: {enabled: false}
authorization: {mode: AlwaysAllow}
# It does not manage the machine that it runs on.
featureGates: {KubeletInUserNamespace: true}
cgroupsPerQOS: false
enforceNodeAllocatable: []
makeIPTablesUtilChains: false
failSwapOn: false
failCgroupV1: false
evictionHard: {memory.available: 1Mi}
imageGCHighThresholdPercent: 100
