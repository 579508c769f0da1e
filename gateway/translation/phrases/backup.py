"""Backups of the site, damaged records, and reports that are sent by themselves."""

from gateway.translation.text import Phrase

BACKUP_UNREADABLE = Phrase(
    "backup_unreadable", "{file} cannot be read ({cause})", fix="Check its name and its permissions"
)
BACKUP_NOT_A_BACKUP = Phrase(
    "backup_not_a_backup",
    "This file is not a backup of a site, or only a part of it was copied. Nothing was changed",
    fix="Choose the .zip file that the gateway made, as it is",
)
BACKUP_PACKED_TWICE = Phrase(
    "backup_packed_twice",
    "This file holds another zip file, {part}. Nothing was changed",
    fix="Unpack this file, and choose the zip file that is in it",
)
BACKUP_SEVERAL = Phrase(
    "backup_several",
    "This file holds more than one backup. Nothing was changed",
    fix="Unpack it, and pack the folder of only one backup as a zip file",
)
BACKUP_DAMAGED = Phrase(
    "backup_damaged", "This backup is damaged, in {part}. Nothing was changed", fix="Use another copy, or an older one"
)
BACKUP_FOREIGN_PART = Phrase(
    "backup_foreign_part",
    "This backup holds {part}, which is no part of a site. Nothing was changed",
    fix="Use a backup as the gateway made it",
)
BACKUP_NEWER = Phrase(
    "backup_newer",
    "This backup was made by a newer release of the gateway. Nothing was changed",
    fix="Upgrade pego-gateway, then restore it",
)
BACKUP_UNUSABLE = Phrase(
    "backup_unusable",
    "The settings in this backup cannot be used here, so nothing was changed: {cause}",
    fix="Upgrade pego-gateway, or use another backup",
)
BACKUP_NO_ROOM = Phrase("backup_no_room", "There is not enough room in {folder}", fix="Free some space there")
BACKUP_NOT_WRITTEN = Phrase(
    "backup_not_written",
    "The backup cannot be written to {folder} ({cause})",
    fix="Check that the disk is connected, and that the gateway may write to it",
)
BACKUP_NO_PARAMETERS = Phrase(
    "backup_no_parameters",
    "The backup lacks the parameters of {rooms}, because they have never been read",
    fix="Make another backup when all controllers answer",
)
BACKUP_NO_PASSWORD = Phrase(
    "backup_no_password",
    "The backup lacks the broker's password, which is in the variable {variable}",
    fix="Keep a note of it",
)

RESTORE_IN_USE = Phrase(
    "restore_in_use",
    "A gateway is using {file}. Nothing was changed",
    fix="Stop it with 'sudo systemctl stop pego-gateway', then restore again",
)
RESTORE_NOT_WRITTEN = Phrase(
    "restore_not_written",
    "{file} cannot be written ({cause}). Nothing was changed",
    fix="Remove that cause, and restore again",
)
RESTORE_NO_ROOM = Phrase(
    "restore_no_room", "There is not enough room for {file}. Nothing was changed", fix="Free some space there"
)
RESTORE_READ_ONLY = Phrase(
    "restore_read_only",
    "{file} is mounted read-only. Nothing was changed",
    fix="Mount it so that it can be written, in a container without ':ro', and restore again",
)
RESTORE_NOT_PERMITTED = Phrase(
    "restore_not_permitted",
    "{file} is read-only for this user. Nothing was changed",
    fix="Check its owner and its permissions; on the command line, use sudo",
)
RESTORE_HALF_DONE = Phrase(
    "restore_half_done",
    "The restore failed, and not all the old files could be put back ({cause})",
    fix="Restore again. The old files are kept, with '.before-restore-' in their names",
)
RESTORE_NOT_FROM_PAGE = Phrase(
    "restore_not_from_page",
    "In this backup, {key} names a file of the gateway, which the page may not do. Nothing was changed",
    fix="Restore it on the command line, with 'sudo pego-gateway restore --site'",
)
RESTORE_REFUSES_URL = Phrase(
    "restore_refuses_url",
    "A recipient in this backup cannot be used, so nothing was changed: {mistake}",
    fix="Use another backup, or restore this one with 'sudo pego-gateway restore --site' and then correct the URL",
)
RESTORE_BAD_URL = Phrase(
    "restore_bad_url",
    "A recipient in this backup cannot be used, and would get no alarm: {mistake}",
    fix="Correct or remove it straight after the restore, before the gateway is started again",
)
RESTORE_URLS_UNCHECKED = Phrase(
    "restore_urls_unchecked",
    "The recipients in this backup could not be checked",
    fix="Send them a test after the restore",
)
RESTORE_TOOK_TOO_LONG = Phrase(
    "restore_took_too_long",
    "The restore did not finish in time, and was stopped. The site goes on as it was",
    fix="Try again. If it fails again, the card may be failing",
)
RESTORE_UNDER_WAY = Phrase("restore_under_way", "Another backup is being restored", fix="Wait until that has ended")
RESTORE_ENDS_PAUSE = Phrase(
    "restore_ends_pause",
    "In the backup, {room} is paused by {name}. The restore ends that pause",
    fix="If it is still needed, pause the room again",
)
RESTORE_ENDS_OUT_OF_USE = Phrase(
    "restore_ends_out_of_use",
    "In the backup, {room} was put out of use by {name}. The restore has it guarded again",
    fix="If it is still switched off, put it out of use again",
)
RESTORE_ENDS_SNOOZE = Phrase(
    "restore_ends_snooze",
    "In the backup, {name} has acknowledged an alarm of {room}. The restore ends that acknowledgement",
    fix="If the alarm still stands, it is sent again",
)
RESTORE_MOVED = Phrase("restore_moved", "{key} was {old}, and becomes {new}")
RESTORE_NO_SERVICE_KEYS = Phrase(
    "restore_no_service_keys",
    "{room} allowed service keys, which the page cannot open, and loses them: {keys}",
    fix="If it needs more, edit the config file",
)
RESTORE_NO_SERVICE_ACCESS = Phrase(
    "restore_no_service_access",
    "{room} had 'access: service', which the page cannot give, and gets 'configure'",
    fix="If it needs more, edit the config file",
)
RESTORE_NO_COPY = Phrase(
    "restore_no_copy",
    "The daily backup to {folder} is turned off, because that folder is not under /media or /mnt",
    fix="Choose a stick under Settings, Daily backup",
)

COPY_FAILED = Phrase("copy_failed", "The daily backup has failed: {cause}", fix="{cause:fix}")
COPY_NO_DISK = Phrase(
    "copy_no_disk",
    "The USB stick or network share for {folder} is not connected",
    fix="Plug the stick in or connect the share, and check that it has this folder",
)
COPY_NO_ANSWER = Phrase("copy_no_answer", "{folder} does not answer", fix="Check the USB stick or network share")
COPY_ON_SAME_DISK = Phrase(
    "copy_on_same_disk",
    "The daily backup in {folder} is on the same disk as the records, and would be lost with them",
    fix="Choose a USB stick or a network share for the daily backup: on the page, or as history.copy_to in the config",
)
COPY_NOT_SET = Phrase(
    "copy_not_set",
    "The records are only on this gateway's card, and would be lost with it",
    fix="Choose a USB stick or a network share for the daily backup: on the page, or as history.copy_to in the config",
)

_AFTER_DAMAGE = "Make a backup, and replace the SD card if this happens again. Acknowledge this warning to end it"
RECORDS_LOST_BETWEEN = Phrase(
    "records_lost_between",
    "The records were damaged, and some from {start:time} to {stop:time} are lost. The others were saved",
    fix=_AFTER_DAMAGE,
)
RECORDS_LOST_BEFORE = Phrase(
    "records_lost_before",
    "The records were damaged, and some from before {stop:time} may be lost. All that could be read were saved",
    fix=_AFTER_DAMAGE,
)
RECORDS_REPAIRED = Phrase(
    "records_repaired", "The file of the records was damaged. It was repaired, and no record is lost", fix=_AFTER_DAMAGE
)
STATE_SET_ASIDE = Phrase(
    "state_set_aside",
    "Stored data could not be read and was set aside, so the alarms need a check",
    fix="An alarm, an acknowledgement or a pause may be lost, so check each room. Then acknowledge this warning. "
    "If it comes back, replace the memory card",
)
RECORDS_NOT_REPAIRED = Phrase(
    "records_not_repaired",
    "The file of the records is damaged, and has not been repaired yet",
    fix="The running gateway repairs it, if the card has room for a second copy of the file",
)

REPORT_OF_DAY = Phrase("report_of_day", "{site}: temperature records of {first:date}")
REPORT_OF_DAYS = Phrase("report_of_days", "{site}: temperature records from {first:date} to {last:date}")
REPORT_NOT_SENT = Phrase("report_not_sent", "The report for {target} was not sent: {cause}", fix="{cause:fix}")
REPORT_TOOK_TOO_LONG = Phrase("report_took_too_long", "making it took too long", fix="Check the SD card")
REPORT_WITHOUT_RECORDS = Phrase(
    "report_without_records", "there are no records yet", fix="Let the gateway run for some minutes"
)
REPORTS_NEED_HISTORY = Phrase(
    "reports_need_history",
    "No report can be sent, because no records are kept",
    fix="Have the installer turn the records on",
)

DAMAGE_CHECK = Phrase("part_damage_check", "the check of the records")
SITE_COPY = Phrase("part_site_copy", "the daily backup")
REPORT_SCHEDULE = Phrase("part_report_schedule", "the sending of reports")
