<#
.SYNOPSIS
Checks the cable and native RSS of an installed pair, and then that Hyper-V uses VMMQ on it.
.DESCRIPTION
Sends UDP from adapter B to adapter A. Then binds a switch to A, adds a virtual NIC with VMMQ, and sends to that.
Removes what it made, puts settings back, and saves a folder to attach to a bug report, whatever the result.

Exits with 0 if every check passes, and 1 if one fails. 2: the cable and native RSS pass, and there is no Hyper-V to
test VMMQ with. 3: the cable and native RSS pass, and VMMQ passes only with fallbacks.
.PARAMETER Cable
The pair to test, as given to Install-Vmmq.ps1.
.PARAMETER QueuePairs
How many queue pairs the virtual NIC asks for.
.PARAMETER TryFallbacks
If VMMQ fails, adds one fallback after another until it passes.
.PARAMETER Report
A new or empty folder for the report. By default, vmmq-report-<date>-<time> beside this script, or in TEMP if
that cannot be written.
.EXAMPLE
powershell -ExecutionPolicy Bypass -File .\Test-Vmmq.ps1 -TryFallbacks
.NOTES
Not yet run on Windows.
#>

[CmdletBinding()]
param(
    [ValidateRange(1, 255)] [int] $Cable = 1,
    [ValidateRange(2, 64)] [int] $QueuePairs = 4,
    [switch] $TryFallbacks,
    [string] $Report
)

$ErrorActionPreference = 'Stop'
$modules = @('Vmmq', 'VmmqSystem', 'VmmqChanges', 'VmmqPrerequisites', 'VmmqReport', 'VmmqTraffic', 'VmmqStages')
foreach ($module in $modules) {
    Import-Module -Name ([WildcardPattern]::Escape("$PSScriptRoot\$module.psm1")) -Force
}

$started = Get-Date
if ($Report) {
    $folder = New-ReportFolder -Path $Report
} else {
    $leaf = 'vmmq-report-{0:yyyyMMdd-HHmmss}' -f $started
    try {
        $folder = New-ReportFolder -Path "$PSScriptRoot\$leaf"
    } catch {
        # The package may be on a disc or a read-only share.
        $folder = New-ReportFolder -Path "$env:TEMP\$leaf"
    }
}
$session = "VmmqTest$Cable"

function Write-Summary([string[]] $Lines) {
    Add-ReportText -File "$folder\summary.txt" -Lines $Lines
    $Lines
}

# With the time, to find the stage in the trace.
function Write-Heading([string] $Title) {
    Write-Summary -Lines ('== {0} ({1:o})' -f $Title, (Get-Date))
}

# For what is no check, and must not stop the checks or the rest of the report.
function Invoke-BestEffort([string] $What, [scriptblock] $Action) {
    try {
        $null = & $Action
    } catch {
        Add-ReportText -File "$folder\summary.txt" -Lines "Could not ${What}: $_"
        Write-Warning -Message "Could not ${What}: $_"
    }
}

$code = 1
$verdict = 'FAILED. README.txt says what to do next.'
$isChanging = $false
try {
    Save-MachineReport -Folder $folder
    $problems = @(Get-ShellProblem)
    if ($problems) { throw "$problems" }
    $pair = Get-Pair -Cable $Cable
    $problems = @(Get-BoundSwitchProblem -InstanceId $pair.Device)
    if ($problems) { throw "$problems" }

    $isChanging = $true
    Invoke-BestEffort -What 'start the trace' -Action { Start-DriverTrace -Session $session -Folder $folder }
    # An interrupted test may have left its switch or keywords.
    $problems = @(Undo-TestChange -InstanceId $pair.Device)
    if ($problems) { throw "$problems" }

    Write-Heading -Title 'The cable and native RSS'
    $native = Invoke-NativeStage -Pair $pair -Folder "$folder\native"
    Write-Summary -Lines $native.Lines

    if (Test-HyperV) {
        Write-Heading -Title 'VMMQ'
        $stage = Invoke-VmmqStage -Pair $pair -Folder "$folder\vmmq" -QueuePairs $QueuePairs
        Write-Summary -Lines $stage.Lines

        $mode = [int] $stage.Mode
        $kept = @()
        foreach ($fallback in @(Get-Fallback)) {
            if ($stage.Passed -or -not $TryFallbacks) { break }
            if ($mode -notin $fallback.Modes) { continue }
            $tried = $kept + @($fallback)
            $triedNames = @($tried | ForEach-Object { $_.Name }) -join ', '
            Write-Heading -Title "VMMQ with fallbacks: $triedNames"
            $stageFolder = "$folder\vmmq-$($fallback.Name)"
            $stage = Invoke-VmmqStage -Pair $pair -Folder $stageFolder -QueuePairs $QueuePairs -Fallbacks $tried
            Write-Summary -Lines $stage.Lines
            # One that stops the stage before any traffic would stop the later ones too.
            if ($null -ne $stage.Mode) {
                $kept = $tried
                $mode = [int] $stage.Mode
            }
        }

        if ($native.Passed -and $stage.Passed -and $kept.Count -eq 0) {
            $code = 0
            $verdict = 'PASSED'
        } elseif ($native.Passed -and $stage.Passed) {
            $code = 3
            $verdict = "VMMQ works only with fallbacks: $triedNames. They have been taken back."
        }
    } elseif ($native.Passed) {
        $code = 2
        $verdict = 'The cable and native RSS work. VMMQ was not tested: it needs Hyper-V and its PowerShell module.'
    }
} catch {
    Write-Summary -Lines "FAIL  $(Format-Failure -Failure $_)"
} finally {
    if ($isChanging) {
        Invoke-BestEffort -What 'restart the adapter with its own keywords' -Action { Restart-Uplink -Pair $pair }
        Invoke-BestEffort -What 'save the trace' -Action { Stop-DriverTrace -Session $session -Folder $folder }
    }
    Invoke-BestEffort -What 'save the events' -Action { Save-EventReport -Folder $folder -Since $started }
}

"The report is in $folder"
Write-Summary -Lines $verdict
exit $code
