#include <fmt/format.h>

#include "cli/commands/reference.h"

namespace tierfs::cli {
namespace {

constexpr std::string_view kManPageFrame = R"roff(.TH TIERFS 1 "" "tierfs {version}" "User Commands"
.nh
.ad l
.SH NAME
tierfs \- put RAM and local disks in front of a slow directory, for the length of a job
.SH SYNOPSIS
.B tierfs
.IR COMMAND " ..."
.br
.B tierfs
.RI [ COMMAND ]
.B \-\-help
.br
.B tierfs \-\-version
.br
.B tierfs \-\-print
.BR man | bash | zsh
.SH DESCRIPTION
Programs use a FUSE mount, whose files are held in
.I tiers
of RAM and local disk.
They land in the slow directory,
.IR DIR ,
in the background, as plain files under their own names.
A change has
.I landed
once it is durable there.
.PP
The mount covers
.I DIR
itself, so that a job's paths need no change, unless a
.I MOUNTPOINT
is given.
A
.I PATH
is in a mount, and a directory stands for all that it holds.
.B \-\-print
writes this page, or the completion for a shell.
.SH COMMANDS
{commands}.SH OPTIONS
A flag beats its variable, which beats its key in the configuration file.
Sizes are written like 512M or 1.5GiB, rates like 200MB/s, and times like 20us or 5m.
{options}.SH EXIT STATUS
.TP
.B 0
Done.
.B run
gives its command's status instead, or 128+N if signal N ended it.
.TP
.B 1
Failed. Standard error has the path, the cause and the remedy.
.TP
.B 2
The arguments or the configuration are wrong.
.TP
.B 75
Data has not landed. Standard error has the files, and the command that finishes the job.
.SH ENVIRONMENT
.TP
.B TIERFS_MOUNT
Set by
.B run
for its command.
.TP
.BR SLURM_JOB_ID ", " SLURM_MEM_PER_NODE ", " SLURM_TMPDIR ", " TMPDIR
These and their like choose the default state folder, the size of the RAM tier and the place of the disk tier.
.SH FILES
.TP
.I /var/tmp/tierfs\-UID\-DIGEST
The default state folder, with the records and
.IR tierfs.log .
Do not remove it, or a tier's folder, while it holds data.
.SH EXAMPLES
Run a job with its directory buffered, and return when all its files have landed:
.IP
.EX
tierfs run . \-\- ./simulate
.EE
.PP
Choose the tiers, stage input in, and end the mount later:
.IP
.EX
tierfs mount /lustre/proj \e
    \-\-tier ram:8G \-\-tier nvme:200G:/local
tierfs prefetch /lustre/proj/input
tierfs unmount /lustre/proj
.EE
.SH SEE ALSO
.BR mount.fuse.tierfs (8),
.BR fusermount3 (1)
.PP
The whole manual, and examples for Slurm, are in
.I share/doc/tierfs
under the installation's prefix.
)roff";

// One line of text that roff shows as it is.
std::string RoffLine(std::string_view text) {
  std::string line = "\\&";
  for (const char byte : text) {
    if (byte == '-' || byte == '\\' || byte == '`') line += '\\';
    line += byte;
  }
  return line + '\n';
}

std::string ManEntry(std::string_view name, std::string_view arguments, std::string_view text) {
  std::string heading = RoffLine(name);
  heading.pop_back();
  return fmt::format(".TP\n\\fB{}\\fR {}{}", heading, RoffLine(arguments), RoffLine(text));
}

std::string ManEntryOf(const Option& option) {
  std::vector<std::string_view> commands;
  for (const Command& command : AllCommands()) {
    if ((option.groups & command.options) != 0) commands.push_back(command.name);
  }
  std::string reach = fmt::format("For {}.", fmt::join(commands, ", "));
  if (option.reach != Option::Reach::kFlagOnly) reach += " Variable: " + option.Variable() + '.';
  if (option.reach == Option::Reach::kEverywhere) reach += " Key: " + option.Key() + '.';
  return ManEntry(option.Flag(), option.value_name, fmt::format("{}.", option.help)) + ".br\n" +
         RoffLine(reach);
}

}  // namespace

std::string ManPage() {
  std::string commands;
  for (const Command& command : AllCommands()) {
    commands +=
        ManEntry(fmt::format("tierfs {}", command.name), command.usage, fmt::format("{}.", command.summary));
  }
  std::string options;
  for (const Option& option : AllOptions()) options += ManEntryOf(option);
  return fmt::format(kManPageFrame, fmt::arg("version", TIERFS_VERSION), fmt::arg("commands", commands),
                     fmt::arg("options", options));
}

}  // namespace tierfs::cli
