# Copies svytrim's Python source to the folder that is named on the command line.
#
# In a clone, inst/python is a symbolic link to ../python, and R CMD build replaces it by a copy. A
# checkout without links, as on Windows, has only ../python.

sources <- file.path(c("inst/python", "../python"), "svytrim")
source <- Find(function(folder) file.exists(file.path(folder, "__init__.py")), sources)
if (is.null(source)) {
  stop(
    "svytrim's Python source is missing, because this package was built from a checkout without ",
    "symbolic links. In a clone, run R CMD INSTALL r_bridge; or give remotes::install_git() ",
    "build = FALSE.",
    call. = FALSE
  )
}
files <- grep("__pycache__", list.files(source, recursive = TRUE), value = TRUE, invert = TRUE)
targets <- file.path(commandArgs(TRUE), "svytrim", files)
for (folder in unique(dirname(targets))) dir.create(folder, FALSE, recursive = TRUE)
stopifnot(file.copy(file.path(source, files), targets, overwrite = TRUE))
