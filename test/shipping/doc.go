// Package shipping tests what is shipped: the Debian package, the image, the Compose
// files and the Kubernetes manifests. Its tests need root and take minutes, so they are
// behind the tag "slow", and .ci/slow runs them.
package shipping
