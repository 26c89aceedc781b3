"""The warnings of the readers of files, by their codes."""

from .entry import Fallback

FALLBACKS = {
    "no-lead-time": Fallback(
        "inputs without a lead time, where training may use observations from the future (give "
        "lead_time or --lead-time, in hours)",
        "The input is without a lead time, so training may use observations from the future. Give "
        "lead_time or --lead-time, in hours.",
    ),
    "years-as-margins": Fallback(
        "forecasts with a dimension year, taken for margins (io.read makes cases of reforecasts)",
        "The dimension 'year' was taken for margins. If it holds reforecasts, pass the data "
        "through skpostproc.io.read, which makes cases of them.",
    ),
    "reforecast-years": Fallback(
        "reforecasts whose years 1 to 20 were read as in EUPPBench, where 20 is the year before "
        "the date",
        "The dimension 'year' was read as in EUPPBench: 1 is twenty years before the date, and "
        "20 is the year before. If that is wrong, label it with calendar years.",
    ),
    "times-missing": Fallback(
        "entries of an array without a time, left out",
        "{n} [entry has|entries have] no time, and [was|were] left out.",
    ),
    "negative-leads": Fallback(
        "steps before their issue time, left out",
        "{n} [step lies|steps lie] before the issue time, and [was|were] left out.",
    ),
    "times-from-bounds": Fallback(
        "variables dated by the ends of their bounds, which their times were not",
        "The times of some variables{names} were moved to the ends of the periods that their "
        "bounds state.",
    ),
    "chunks-absent": Fallback(
        "chunks that a Zarr store lacks, read as {choice}",
        "The store lacks {n} [chunk|chunks]{names}, which [was|were] read as {choice}.",
    ),
    "observations-between": Fallback(
        "times of observations between the forecasts' steps, which were not used",
        "{n} [time|times] of observations [lies|lie] between the steps of the forecasts, and "
        "[was|were] not used. To join the nearest where one is missing, give a tolerance "
        "(--tolerance).",
    ),
    "flags-ignored": Fallback(
        "columns of quality flags that were not used; give quality",
        "{n} [column|columns] of flags{names} [was|were] not used. To leave out bad observations, "
        "give quality the column and its good values (--quality COLUMN=A,B).",
    ),
    "observations-flagged": Fallback(
        "observations left out for their flags",
        "{n} [observation was|observations were] left out for [its flag|their flags]{names}.",
    ),
    "lead-in-hours": Fallback(
        "lead times without units, read as hours",
        "The lead times{names} have no units, and were read as hours.",
    ),
    "time-as-issue-time": Fallback(
        "times with the standard name time, read as issue times (give valid_time if they are not)",
        "The coordinate 'time' has the standard name of a valid time, but was read as the issue "
        "time. Give issue_time='time' or valid_time='time' to say which it is.",
    ),
    "files-without-variable": Fallback(
        "files without the variable that was asked for, left out",
        "{n} [file lacks|files lack] the variable that was asked for, and [was|were] left "
        "out{names}.",
    ),
    "outside-valid-range": Fallback(
        "values outside their valid range, read as missing",
        "{n} [value lies|values lie] outside the file's valid range, and [was|were] read as "
        "missing.",
    ),
    "columns-not-members": Fallback(
        "numeric columns not taken for members; give members to include them",
        "{n} numeric [column was|columns were] not taken for members{names}: give members to "
        "include [it|them].",
    ),
    "predictors-as-members": Fallback(
        "columns such as u10 and u100, taken for members; give value to make them predictors",
        "{n} [column was|columns were] taken for members{names}, but the numbers in their names do "
        "not count members. If they are different quantities, name the forecast with value "
        "(--value), and the others become predictors. Otherwise give members (--members).",
    ),
    "quantiles-as-members": Fallback(
        "columns named like quantiles, taken for members; give quantiles",
        "{n} [column is|columns are] named like quantiles{names}, but [was|were] taken for "
        "members: list them in quantiles (--quantile-columns), or else in members (--members).",
    ),
    "files-as-models": Fallback(
        "files with other values for the same members, read as different weather models",
        "The sources give different values for the same members, and were read as different "
        "weather models{names}. Name the models in a dict (NAME=FILE), so that they keep their "
        "names when one is absent; or remove a file that is out of date.",
    ),
    "target-without-curve": Fallback(
        "targets whose name is not that of power, so that no curve is learnt",
        "The target{names} has no name like power, energy or output, so `auto` will take it to "
        "follow the forecast in a straight line. Rename it, if a power curve is to be learnt.",
    ),
    "models-without-files": Fallback(
        "named weather models without any rows, left out",
        "{n} named [model has|models have] no forecasts{names}, and [was|were] left out.",
    ),
    "lagged-members": Fallback(
        "members from older runs, joined to the newest by valid time",
        "{n} [member has|members have] an older issue time than the others, and [was|were] joined "
        "to the newest run by valid time.",
    ),
    "columns-with-words": Fallback(
        "columns whose numbers have words or units beside them, left out",
        "{n} [column has|columns have] words or units beside the numbers{names}, and [was|were] "
        "left out. Put the units in the header.",
    ),
    "columns-ignored": Fallback(
        "columns ignored in a table without stations; give station if one is",
        "The table has no stations, and {n} [column was|columns were] ignored{names}: give "
        "station if a column names them.",
    ),
    "spreadsheet-days": Fallback(
        "columns read as a spreadsheet's day numbers, counted from 1900",
        "{n} [column was|columns were] read as a spreadsheet's day numbers, counted from "
        "1900{names}.",
    ),
    "zone-in-name": Fallback(
        "time columns whose name gives a zone, read as UTC all the same",
        "The name of a time column gives a zone{names}, but its times were read as UTC.",
    ),
    "zone-column-ignored": Fallback(
        "columns of time zones that are unknown or ambiguous, so that times were read as UTC",
        "A column has time zones that are unknown or have several meanings{names}, so the times "
        "were read as UTC. Give timezone or obs_timezone, such as 'America/Chicago'.",
    ),
    "zone-without-summer": Fallback(
        "time columns whose name gives a zone's abbreviation, read as a fixed offset",
        "The name of a time column gives a zone{names}, which was read as a fixed offset. If its "
        "clocks change in summer, give timezone, such as 'Europe/Vienna'.",
    ),
    "issue-time-from-name": Fallback(
        "files whose issue time was taken from their name",
        "The issue time of {n} [file was|files was] taken from the name{names}.",
    ),
    "names-differ": Fallback(
        "observations joined to a forecast of another name; give obs to confirm",
        "The observations have another name than the forecast{names}: give obs to confirm that "
        "they are the same variable.",
    ),
    "rows-skipped": Fallback(
        "rows of units or totals, which hold no data",
        "Skipped {n} [row that holds|rows that hold] no data{names}.",
    ),
    "files-skipped": Fallback(
        "entries of a folder that were not read; name them to have them read",
        "Skipped {n} [entry|entries] of a folder that [is|are] unlike its other files{names}.",
    ),
    "columns-as-predictors": Fallback(
        "numeric columns beside a single forecast, carried as predictors",
        "{n} further numeric [column was|columns were] taken for [a predictor|predictors]{names}.",
    ),
    "columns-as-variables": Fallback(
        "columns beside members in rows, each read as a variable; give value for one",
        "{n} [column was|columns were each] read as a variable{names}: give value to choose one.",
    ),
    "labels-joined": Fallback(
        "labels joined to another spelling",
        "{n} [label was|labels were] joined to another spelling{names}.",
    ),
    "duplicate-rows": Fallback(
        "duplicate rows, each the same as another, were read once",
        "{n} duplicate [row agrees|rows agree] with another, and [was|were] read once.",
    ),
    "no-observations": Fallback(
        "tables without observations; give obs if there is such a column",
        "The input has no observations: give obs if it has such a column, or give their files "
        "(--observations).",
    ),
    "statistics-not-members": Fallback(
        "rows of ensemble statistics, not taken for members",
        "{n} [row|rows] of ensemble statistics{names} [was|were] not taken for members.",
    ),
    "fill-values": Fallback(
        "fill values read as missing",
        "{n} fill [value was|values were] read as missing{names}.",
    ),
    "fill-values-kept": Fallback(
        "possible fill values kept, as they lie among the data",
        "{n} possible fill [value was|values were] kept{names}, because [it lies|they lie] among "
        "the data. List what is missing in na_values.",
    ),
    "rows-above-header": Fallback(
        "rows of numbers above the header were skipped",
        "{n} [row|rows] of numbers above the header [was|were] skipped{names}.",
    ),
    "windows-1252": Fallback(
        "files read as Windows-1252, not UTF-8; if labels look wrong, give encoding",
        "The file is not UTF-8, and was read as Windows-1252{names}. If those words look wrong, "
        "give encoding (--encoding), such as cp1250 or cp1251.",
    ),
    "clocks-change": Fallback(
        "rows of observations at a local time that comes twice or not at all, left out",
        "{n} [row|rows] of observations{names} [was|were] left out, since the local time comes "
        "twice or not at all as the clocks change. Give the times in UTC, or with offsets.",
    ),
}
