#!/usr/bin/env bash
# Build the Dockerfile with Buildah on a debootstrap base, and solve on two ranks inside it.
# It needs root, and no container engine or registry. Package indexes are the host's.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"
buildah=(buildah --storage-driver vfs --root "$scratch/storage" --runroot "$scratch/run")

mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
debootstrap --variant=minbase --include=ca-certificates bookworm "$scratch/root" ${mirror:+"$mirror"} >/dev/null

base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$scratch/root" /
"${buildah[@]}" commit --quiet --rm "$base" localhost/base

index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
printf '[global]\n%s\n' "${index:+index-url = $index}" > "$scratch/pip.conf"
"${buildah[@]}" bud --isolation chroot --pull-never --build-arg BASE=localhost/base \
    --secret "id=pip.conf,src=$scratch/pip.conf" ${PIP_CERT:+--secret "id=ca.crt,src=$PIP_CERT"} \
    --file docker/Dockerfile --tag localhost/pytrilinos-stokes .

install -d -o 1000 "$scratch/work"
container=$("${buildah[@]}" from --pull-never localhost/pytrilinos-stokes)
inside=("${buildah[@]}" run --isolation chroot --volume "$scratch/work:/work" "$container" --)
test "$("${inside[@]}" id -u)" != 0
for backend in tpetra pytrilinos; do
    "${inside[@]}" mpirun --oversubscribe -n 2 pytrilinos-stokes verify sphere --backend "$backend" -o "$backend"
    test -s "$scratch/work/$backend/solution.pvtu" -a -s "$scratch/work/$backend/solution_1.vtu"
done
echo "The image solved on two ranks with both back ends, and wrote VTK to the mounted folder."
