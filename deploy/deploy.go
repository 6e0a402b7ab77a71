// Package deploy gives the binary the deployment files that it writes out.
package deploy

import _ "embed"

// ServeUnit is the systemd unit of the ingress. It runs /usr/bin/callgate with
// the settings in /etc/callgate/callgate.env.
//
//go:embed systemd/callgate.service
var ServeUnit string
