//go:build slow

package shipping

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestComposeAcceptsTheExamples(t *testing.T) {
	for file, services := range map[string][]string{
		"compose.yaml": {"certificate", "fleet1", "fleet2", "fleet3", "ingress", "prometheus"},
		"host.yaml":    {"certificate", "host", "worker1", "worker2", "worker3", "worker4"},
	} {
		result := program(t, "docker-compose").try("--file", "deploy/compose/"+file, "config", "--format", "json")
		assert.Empty(t, result.Stderr, file)
		var project struct {
			Services map[string]struct {
				Build   struct{ Context string }
				Volumes []struct{ Type, Source string }
			}
		}
		require.NoError(t, json.Unmarshal([]byte(result.Stdout), &project), file)
		assert.Equal(t, services, slices.Sorted(maps.Keys(project.Services)))

		// Compose itself looks at no path until it starts the service.
		for _, service := range project.Services {
			if context := service.Build.Context; context != "" {
				assert.FileExists(t, context+"/Dockerfile")
			}
			for _, volume := range service.Volumes {
				if volume.Type == "bind" {
					_, err := os.Stat(volume.Source)
					assert.NoError(t, err)
				}
			}
		}
	}
}
