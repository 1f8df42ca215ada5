# pkgbuild runs this before it builds, for remotes, pak and devtools. Where the checkout has no
# symbolic links, inst/python is a text file, and a copy of the source takes its place.
if (!dir.exists("inst/python") && dir.exists("../python")) {
  unlink("inst/python")
  system2(file.path(R.home("bin"), "Rscript"), c("tools/copy_python.R", "inst/python"))
}
